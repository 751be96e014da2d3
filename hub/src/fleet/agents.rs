//! Agents: minting, finding and describing them.

use std::{collections::BTreeMap, sync::Arc};

use lanyard_protocol::{AgentSecret, AgentToken};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::json;
use utoipa::ToSchema;

use super::intake::{Intake, mints::Mint};
use crate::{
    base::{Error, ErrorCode, Page, Result, Timestamp, Window, random, time::check_expiry},
    journal::Journal,
    model::{
        Actor, Agent, AgentFilter, AgentStatus, ConnectionRecord, CredentialSummary, FleetCounts,
        Key, Policy, Project, Signal,
        agent::{check_agent_name, name_taken},
        connection::compare_addresses,
        labels, reference,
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

    /// Checks it, and gives it an id.
    pub(super) fn into_agent(self) -> Result<Agent> {
        labels::check(&self.labels)?;
        self.policy.check()?;
        check_expiry(self.expires_at)?;
        check_agent_name(&self.name)?;
        Ok(Agent {
            key: Key::UNASSIGNED,
            id: random::id("agt"),
            name: self.name,
            status: AgentStatus::Active,
            online: false,
            labels: self.labels,
            policy: self.policy,
            public: self.public,
            enrollment_token: None,
            ephemeral_seconds: None,
            created_at: Timestamp::now(),
            expires_at: self.expires_at,
            frozen_at: None,
            revoked_at: None,
            last_seen_at: None,
            connection: None,
            rotation: None,
            cloned_at: None,
            bad_signature_at: None,
            malformed_frame: None,
        })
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
    pub(super) journal: Journal,
    pub(super) intake: Arc<Intake>,
}

impl Agents {
    pub(crate) async fn mint(
        &self,
        actor: &Actor,
        project: Key<Project>,
        new: NewAgent,
    ) -> Result<MintedAgent> {
        actor.reach.require_agent(&new.labels)?;
        let (token, secret): (AgentToken, AgentSecret) =
            (random::credential(), random::credential());
        let mint = Mint {
            actor: actor.clone(),
            project,
            agent: new.into_agent()?,
            token: token.clone(),
            secret: secret.clone(),
            source: None,
            retry: None,
        };
        Ok(MintedAgent { agent: self.intake.mint(mint).await?, token, hmac_secret: secret })
    }

    pub(crate) async fn list(
        &self,
        actor: &Actor,
        project: Key<Project>,
        filter: AgentFilter,
        window: Window,
    ) -> Result<Page<Agent>> {
        let (db, filter) = (self.store.search(actor).await?, filter.within(&actor.reach));
        let rows = db.agents(project, &filter, window.above(), window.fetch()).await?;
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
        let mut tx = self.store.write(actor).await?;
        let mut agent = find_unrevoked(&tx, actor, project, reference).await?;
        if let Some(name) = change.name.filter(|name| *name != agent.name) {
            check_agent_name(&name)?;
            if !tx.names_in_use(&[(project, &name)]).await?.is_empty() {
                return Err(name_taken(&name));
            }
            agent.name = name;
        }
        change.labels.as_ref().map(labels::check).transpose()?;
        change.policy.as_ref().map(Policy::check).transpose()?;
        check_expiry(change.expires_at.flatten())?;
        agent.labels = change.labels.unwrap_or(agent.labels);
        actor.reach.require_agent(&agent.labels)?;
        agent.policy = change.policy.unwrap_or(agent.policy);
        agent.expires_at = change.expires_at.unwrap_or(agent.expires_at);
        agent.public = change.public.unwrap_or(agent.public);
        tx.update_agent(&agent);
        let entry = actor.did("agent.updated", &agent.id).within(project).with(detail);
        self.journal.record(&mut tx, entry).await?;
        commit_change(tx, project, &agent).await
    }

    pub(crate) async fn get(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<Agent> {
        find(&self.store.read().await?, actor, project, reference).await
    }

    /// For finding its events and commands, which a forgotten agent's id still does.
    pub(crate) async fn key_of(
        &self,
        actor: &Actor,
        project: Key<Project>,
        text: &str,
    ) -> Result<Key<Agent>> {
        let (db, text) = (self.store.read().await?, reference::public_part(text));
        match find(&db, actor, project, text).await {
            Err(error) if error.code() == ErrorCode::NotFound && actor.reach.selector.is_none() => {
                db.forgotten_agent(project, text).await?.ok_or(error)
            }
            found => found.map(|agent| agent.key),
        }
    }

    /// An agent of any project, if it is marked public.
    pub(crate) async fn get_public(&self, id: &str) -> Result<Agent> {
        let agent = self.store.read().await?.agent_by_id(id).await?;
        agent.filter(|agent| agent.public).ok_or_else(|| Error::not_found("public agent"))
    }

    pub(crate) async fn count(&self, actor: &Actor, project: Key<Project>) -> Result<FleetCounts> {
        if actor.reach.selector.is_none() {
            return self.store.read().await?.fleet_counts(project).await;
        }
        let among = AgentFilter::default().within(&actor.reach);
        self.store.search(actor).await?.fleet_counts_among(project, &among).await
    }

    /// Newest first.
    pub(crate) async fn connections(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        window: Window,
    ) -> Result<Page<ConnectionRecord>> {
        let db = self.store.read().await?;
        let mut history = db.connections(find(&db, actor, project, reference).await?.key).await?;
        compare_addresses(&mut history);
        history.retain(|connection| connection.origin.id < window.below());
        Ok(Page::of(history, window, |connection| connection.origin.id))
    }

    /// Newest first.
    pub(crate) async fn credentials(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        window: Window,
    ) -> Result<Page<CredentialSummary>> {
        let db = self.store.read().await?;
        let agent = find(&db, actor, project, reference).await?;
        Ok(Page::of(db.credentials(agent.key, window).await?, window, |row| row.key.cursor()))
    }
}

/// `reference` is an id, a name or the prefix of one of the agent's tokens.
pub(super) async fn find(
    db: &Db,
    actor: &Actor,
    project: Key<Project>,
    reference: &str,
) -> Result<Agent> {
    let found = db.agents_named(&[(project, reference)]).await?.pop().flatten();
    found.filter(|it| actor.reach.has_agent(&it.labels)).ok_or_else(|| Error::not_found("agent"))
}

/// As [`find`], for changes.
pub(super) async fn find_unrevoked(
    db: &Db,
    actor: &Actor,
    project: Key<Project>,
    reference: &str,
) -> Result<Agent> {
    let agent = find(db, actor, project, reference).await?;
    check_unrevoked(&agent).map(|()| agent)
}

/// A revoked agent takes no more changes.
pub(super) fn check_unrevoked(agent: &Agent) -> Result<()> {
    match agent.status {
        AgentStatus::Revoked => Err(Error::conflict("That agent is revoked. Mint a new one.")),
        _ => Ok(()),
    }
}

/// Commits a change to `agent`, tells its connections, and returns it as it now is.
pub(super) async fn commit_change(
    mut tx: Tx,
    project: Key<Project>,
    agent: &Agent,
) -> Result<Agent> {
    let agent = find(&tx, &Actor::hub(), project, &agent.id).await?;
    tx.signal(Signal::Agent(agent.key));
    tx.commit().await?;
    Ok(agent)
}
