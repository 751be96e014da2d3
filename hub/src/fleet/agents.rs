//! Agents: minting, finding and describing them.

use std::collections::BTreeMap;

use lanyard_protocol::{AgentSecret, AgentToken};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::json;
use utoipa::ToSchema;

use super::credentials;
use crate::{
    base::{Error, Page, Result, Timestamp, Window, random, time::check_expiry},
    journal::Journal,
    keys::Keys,
    model::{
        Actor, Agent, AgentFilter, AgentStatus, CredentialSummary, FleetCounts, Key, Policy,
        Project, Reference, Signal, agent::check_agent_name, labels,
    },
    store::{Db, Store, Tx},
};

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

pub(crate) struct Agents {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
}

impl Agents {
    pub(crate) async fn mint(
        &self,
        actor: &Actor,
        project: Key<Project>,
        new: NewAgent,
    ) -> Result<MintedAgent> {
        let (token, hmac_secret) = (random::credential(), random::credential());
        let mut tx = self.store.write().await?;
        let agent = add(&self.journal, &mut tx, actor, project, new, None).await?;
        credentials::add(&self.keys, &mut tx, agent.key, &token, &hmac_secret, None).await?;
        tx.commit().await?;
        Ok(MintedAgent { agent, token, hmac_secret })
    }

    pub(crate) async fn list(
        &self,
        project: Key<Project>,
        filter: &AgentFilter,
        window: Window,
    ) -> Result<Page<Agent>> {
        let rows = self
            .store
            .read()
            .await?
            .agents(project, filter, window.above(), window.fetch())
            .await?;
        Ok(Page::of(rows, window, |agent| agent.key.cursor()))
    }

    pub(crate) async fn update(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        change: AgentChange,
    ) -> Result<Agent> {
        let detail = json!(change);
        let mut tx = self.store.write().await?;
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
        self.journal.record(&mut tx, entry).await?;
        commit_change(tx, project, &agent).await
    }

    pub(crate) async fn get(&self, project: Key<Project>, reference: &str) -> Result<Agent> {
        find(&mut self.store.read().await?, project, reference).await
    }

    /// An agent of any project, if it is marked public.
    pub(crate) async fn get_public(&self, id: &str) -> Result<Agent> {
        let agent = self.store.read().await?.agent_by_id(None, id).await?;
        agent.filter(|agent| agent.public).ok_or_else(|| Error::not_found("public agent"))
    }

    pub(crate) async fn count(&self, project: Key<Project>) -> Result<FleetCounts> {
        self.store.read().await?.fleet_counts(project).await
    }

    /// Newest first.
    pub(crate) async fn credentials(
        &self,
        project: Key<Project>,
        reference: &str,
        window: Window,
    ) -> Result<Page<CredentialSummary>> {
        let mut db = self.store.read().await?;
        let agent = find(&mut db, project, reference).await?;
        Ok(Page::of(db.credentials(agent.key, window).await?, window, |row| row.key.cursor()))
    }
}

/// `reference` is an id, a name or the prefix of one of the agent's tokens. A name that only
/// revoked agents had means the latest of them.
pub(super) async fn find(db: &mut Db, project: Key<Project>, reference: &str) -> Result<Agent> {
    let found = match Reference::of(reference) {
        Reference::Id => db.agent_by_id(Some(project), reference).await?,
        Reference::TokenPrefix => db.agent_by_credential(project, reference).await?,
        Reference::Name => db.agent_by_name(project, reference).await?,
    };
    found.ok_or_else(|| Error::not_found("agent"))
}

/// As [`find`], for changes, which a revoked agent takes no more of.
pub(super) async fn find_unrevoked(
    tx: &mut Tx,
    project: Key<Project>,
    reference: &str,
) -> Result<Agent> {
    let agent = find(tx, project, reference).await?;
    match agent.status {
        AgentStatus::Revoked => Err(Error::conflict("That agent is revoked. Mint a new one.")),
        _ => Ok(agent),
    }
}

/// The enrolment that an agent comes from.
pub(super) struct Origin {
    pub(super) token_id: String,
    /// What a retry of it is recognised by.
    pub(super) retry: Option<Vec<u8>>,
}

/// Adds an agent that has no credential yet.
pub(super) async fn add(
    journal: &Journal,
    tx: &mut Tx,
    actor: &Actor,
    project: Key<Project>,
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
        key: Key::UNASSIGNED,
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
    journal.record(tx, entry).await?;
    Ok(agent)
}

/// Commits a change to `agent`, tells its connections, and returns it as it now is.
pub(super) async fn commit_change(
    mut tx: Tx,
    project: Key<Project>,
    agent: &Agent,
) -> Result<Agent> {
    let agent = find(&mut tx, project, &agent.id).await?;
    tx.signal(Signal::Agent(agent.key));
    tx.commit().await?;
    Ok(agent)
}

async fn claim_name(tx: &mut Tx, project: Key<Project>, name: &str) -> Result<()> {
    check_agent_name(name)?;
    match tx.agent_by_name(project, name).await? {
        Some(holder) if holder.status != AgentStatus::Revoked => Err(Error::conflict(format!(
            "An agent named {name:?} exists. Choose another name, or revoke that one."
        ))),
        _ => Ok(()),
    }
}
