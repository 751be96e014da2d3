//! Agents: minting, finding and describing them.

use std::collections::BTreeMap;

use lanyard_protocol::{AgentSecret, AgentToken};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    credentials,
    labels::{self, Selector},
    policy::Policy,
};
use crate::{
    audit::Actor,
    base::{Error, Page, Result, Timestamp, Window, random, text::check_name},
    hub::Hub,
    keys::Keyring,
    signals::Signal,
    store::{Db, Tx},
};

/// An agent as the hub knows it. It serialises as in the HTTP API.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Agent {
    #[serde(skip)]
    pub(crate) key: i64,
    /// Never changes and is never reused.
    pub id: String,
    /// Unique among the project's agents that are not revoked.
    pub name: String,
    /// Whether it may connect.
    pub status: AgentStatus,
    /// Whether it is connected, to any node.
    pub online: bool,
    /// What selectors match.
    pub labels: BTreeMap<String, String>,
    /// Its own settings; what they leave out comes from the project.
    pub(crate) policy: Policy,
    /// Whether `/.well-known/agent/{id}` shows it.
    pub(crate) public: bool,
    /// The id of the enrolment token that it came from.
    pub(crate) enrollment_token: Option<String>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) frozen_at: Option<Timestamp>,
    pub(crate) revoked_at: Option<Timestamp>,
    pub(crate) last_seen_at: Option<Timestamp>,
    /// The latest one, open or closed.
    pub(crate) connection: Option<AgentConnection>,
    /// A rotation over the live connection that is not complete.
    pub(crate) rotation: Option<PendingRotation>,
    /// When two processes last took turns displacing each other with its credential.
    pub(crate) cloned_at: Option<Timestamp>,
    /// When its token last came with a frame that did not verify.
    pub(crate) bad_signature_at: Option<Timestamp>,
}

/// Whether an agent may connect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AgentStatus {
    /// It may.
    Active,
    /// Not until it is unfrozen.
    Frozen,
    /// Never again.
    Revoked,
    /// Not unless its expiry is moved.
    Expired,
}

/// The times that decide an agent's status.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lifetime {
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) frozen_at: Option<Timestamp>,
    pub(crate) revoked_at: Option<Timestamp>,
}

impl Lifetime {
    pub(crate) fn status(self, now: Timestamp) -> AgentStatus {
        match self {
            Self { revoked_at: Some(_), .. } => AgentStatus::Revoked,
            Self { expires_at: Some(end), .. } if end <= now => AgentStatus::Expired,
            Self { frozen_at: Some(_), .. } => AgentStatus::Frozen,
            _ => AgentStatus::Active,
        }
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct AgentConnection {
    /// The id of the credential that it was made with.
    pub(crate) credential: String,
    pub(crate) address: Option<String>,
    /// What the agent said of itself.
    pub(crate) info: BTreeMap<String, String>,
    pub(crate) connected_at: Timestamp,
    pub(crate) disconnected_at: Option<Timestamp>,
    pub(crate) disconnect_reason: Option<String>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct PendingRotation {
    /// `offered` or `declined`.
    pub(crate) state: &'static str,
    /// Why the agent declined.
    pub(crate) reason: Option<String>,
}

/// An agent to mint. Start from [`NewAgent::new`].
#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NewAgent {
    /// 1 to 64 characters.
    #[schema(min_length = 1, max_length = 64)]
    pub name: String,
    /// What selectors match.
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    expires_at: Option<Timestamp>,
    #[serde(default)]
    policy: Policy,
    #[serde(default)]
    public: bool,
}

impl NewAgent {
    /// An agent without labels, expiry or a policy of its own.
    pub fn new(name: impl Into<String>) -> Self {
        let (labels, policy) = Default::default();
        Self { name: name.into(), labels, expires_at: None, policy, public: false }
    }
}

/// An agent with a credential that the hub will not show again.
#[derive(Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct MintedAgent {
    /// The agent.
    #[serde(flatten)]
    pub agent: Agent,
    /// Its `LANYARD_TOKEN`.
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    pub token: AgentToken,
    /// Its `LANYARD_SECRET`.
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    pub hmac_secret: AgentSecret,
}

pub(super) fn exposed<K: lanyard_protocol::kind::Kind, S: Serializer>(
    credential: &lanyard_protocol::Credential<K>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(credential.expose())
}

/// Each field that is given is replaced whole.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct AgentChange {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_length = 1, max_length = 64)]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    labels: Option<BTreeMap<String, String>>,
    /// Null lifts the expiry.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Timestamp>)]
    expires_at: Option<Option<Timestamp>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<Policy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    public: Option<bool>,
}

/// Tells a null from a field that is left out.
fn given<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Option<Timestamp>>, D::Error> {
    Option::deserialize(field).map(Some)
}

/// Which of a project's agents are meant. Every field that is set must hold.
#[derive(Clone, Default)]
pub(crate) struct AgentFilter {
    pub(crate) selector: Option<Selector>,
    /// Any of these; empty for all.
    pub(crate) statuses: Vec<AgentStatus>,
    pub(crate) online: Option<bool>,
    pub(crate) search: Option<String>,
    pub(crate) enrollment_token: Option<String>,
    pub(crate) flagged: Option<bool>,
    pub(crate) created_by: Option<Timestamp>,
}

/// How many of a project's agents there are of each kind.
#[derive(Serialize, ToSchema)]
pub(crate) struct FleetCounts {
    pub(crate) agents: i64,
    pub(crate) online: i64,
    pub(crate) frozen: i64,
    pub(crate) revoked: i64,
    pub(crate) expired: i64,
    pub(crate) flagged: i64,
}

/// `reference` is an id, a name or the prefix of one of the agent's tokens. A name that only revoked
/// agents had means the latest of them.
pub(crate) async fn find(db: &mut Db, project: i64, reference: &str) -> Result<Agent> {
    let found = if is_id(reference) {
        db.agent_by_id(Some(project), reference).await?
    } else if is_token_prefix(reference) {
        db.agent_by_credential(project, reference).await?
    } else {
        db.agent_by_name(project, reference).await?
    };
    found.ok_or_else(|| Error::not_found("agent"))
}

pub(crate) async fn list(
    hub: &Hub,
    project: i64,
    filter: &AgentFilter,
    window: Window,
) -> Result<Page<Agent>> {
    let rows =
        hub.store().read().await?.agents(project, filter, window.above(), window.fetch()).await?;
    Ok(Page::of(rows, window, |agent| agent.key))
}

/// As [`find`], for changes, which a revoked agent takes no more of.
pub(super) async fn find_unrevoked(tx: &mut Tx, project: i64, reference: &str) -> Result<Agent> {
    let agent = find(tx, project, reference).await?;
    match agent.status {
        AgentStatus::Revoked => Err(Error::conflict("That agent is revoked. Mint a new one.")),
        _ => Ok(agent),
    }
}

pub(crate) async fn mint(
    hub: &Hub,
    actor: &Actor,
    project: i64,
    new: NewAgent,
) -> Result<MintedAgent> {
    let (token, hmac_secret) = (random::credential(), random::credential());
    let mut tx = hub.store().write().await?;
    let keys = hub.keys();
    let agent = add(&keys, &mut tx, actor, project, new, None).await?;
    credentials::add(&keys, &mut tx, agent.key, &token, &hmac_secret, None).await?;
    tx.commit().await?;
    Ok(MintedAgent { agent, token, hmac_secret })
}

/// The enrolment that an agent comes from.
pub(crate) struct Origin {
    pub(crate) token_id: String,
    /// What a retry of it is recognised by.
    pub(crate) retry: Option<Vec<u8>>,
}

/// Adds an agent that has no credential yet.
pub(super) async fn add(
    keys: &Keyring,
    tx: &mut Tx,
    actor: &Actor,
    project: i64,
    new: NewAgent,
    origin: Option<Origin>,
) -> Result<Agent> {
    labels::check(&new.labels)?;
    new.policy.check()?;
    check_expiry(new.expires_at)?;
    claim_name(tx, project, &new.name).await?;
    let id = random::id("agt");
    let (enrollment_token, retry) = origin.map(|origin| (origin.token_id, origin.retry)).unzip();
    let detail = json!({ "name": new.name, "enrollment_token": enrollment_token });
    let entry = actor.did("agent.created", &id).within(project).with(detail);
    let mut agent = Agent {
        key: 0,
        id,
        name: new.name,
        status: AgentStatus::Active,
        online: false,
        labels: new.labels,
        policy: new.policy,
        public: new.public,
        enrollment_token,
        created_at: Timestamp::now(),
        expires_at: new.expires_at,
        frozen_at: None,
        revoked_at: None,
        last_seen_at: None,
        connection: None,
        rotation: None,
        cloned_at: None,
        bad_signature_at: None,
    };
    tx.add_agent(project, &mut agent, retry.flatten()).await?;
    // After the row, where webhooks look for the agent.
    entry.record(keys, tx).await?;
    Ok(agent)
}

pub(crate) async fn update(
    hub: &Hub,
    actor: &Actor,
    project: i64,
    reference: &str,
    change: AgentChange,
) -> Result<Agent> {
    let detail = json!(change);
    let mut tx = hub.store().write().await?;
    let mut agent = find_unrevoked(&mut tx, project, reference).await?;
    if let Some(name) = change.name.filter(|name| *name != agent.name) {
        claim_name(&mut tx, project, &name).await?;
        agent.name = name;
    }
    change.labels.as_ref().map(labels::check).transpose()?;
    change.policy.as_ref().map(Policy::check).transpose()?;
    check_expiry(change.expires_at.flatten())?;
    agent.labels = change.labels.unwrap_or(agent.labels);
    agent.policy = change.policy.unwrap_or(agent.policy);
    agent.expires_at = change.expires_at.unwrap_or(agent.expires_at);
    agent.public = change.public.unwrap_or(agent.public);
    tx.update_agent(&agent).await?;
    let entry = actor.did("agent.updated", &agent.id).within(project).with(detail);
    entry.record(&hub.keys(), &mut tx).await?;
    commit_change(tx, project, &agent).await
}

/// Commits a change to `agent`, tells its connections, and returns it as it now is.
pub(super) async fn commit_change(mut tx: Tx, project: i64, agent: &Agent) -> Result<Agent> {
    let agent = find(&mut tx, project, &agent.id).await?;
    tx.signal(Signal::Agent(agent.key));
    tx.commit().await?;
    Ok(agent)
}

pub(super) fn check_expiry(expires_at: Option<Timestamp>) -> Result<()> {
    match expires_at {
        Some(end) if end <= Timestamp::now() => Err(Error::invalid("`expires_at` is in the past.")),
        _ => Ok(()),
    }
}

async fn claim_name(tx: &mut Tx, project: i64, name: &str) -> Result<()> {
    check_name("name", name, 64)?;
    if is_id(name) || is_token_prefix(name) || name == "." || name == ".." {
        return Err(Error::invalid(
            "`name` must not look like an agent's id or token, `.` or `..`.",
        ));
    }
    match tx.agent_by_name(project, name).await? {
        Some(holder) if holder.status != AgentStatus::Revoked => Err(Error::conflict(format!(
            "An agent named {name:?} exists. Choose another name, or revoke that one."
        ))),
        _ => Ok(()),
    }
}

fn is_id(text: &str) -> bool {
    text.strip_prefix("agt_").is_some_and(|random| is_hex(random, 20))
}

fn is_token_prefix(text: &str) -> bool {
    text.strip_prefix("lya_").is_some_and(|random| is_hex(random, 16))
}

fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
