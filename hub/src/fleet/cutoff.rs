//! Freezing and revoking. Once one of these has committed, [`intake`](super::intake) stores
//! nothing more from the agent and dispatches nothing more to it.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{agents, commands::ending, presence};
use crate::{
    base::{Cursor, Error, Result},
    journal::Journal,
    model::{Actor, Agent, AgentFilter, AgentStatus, Key, Project, Selector, Signal},
    store::{Store, Tx},
};

/// Agents in one transaction of a bulk change.
const STEP: i64 = 500;
const MAX_NAMED: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cut {
    Freeze,
    Revoke,
}

/// With both a selector and an enrolment token, an agent must match both.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BulkRequest {
    selector: Option<Selector>,
    /// An enrolment token's id.
    enrollment_token: Option<String>,
    /// Only say who would be affected.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct BulkOutcome {
    count: usize,
    dry_run: bool,
    /// The first 1000.
    agents: Vec<AgentName>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct AgentName {
    id: String,
    name: String,
}

pub(crate) struct Cutoff {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl Cutoff {
    /// Doing it again changes nothing.
    pub(crate) async fn cut(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        cut: Cut,
    ) -> Result<Agent> {
        let mut tx = self.store.write().await?;
        let agent = match cut {
            Cut::Freeze => agents::find_unrevoked(&mut tx, project, reference).await?,
            Cut::Revoke => agents::find(&mut tx, project, reference).await?,
        };
        if agent.revoked_at.is_some() || cut == Cut::Freeze && agent.frozen_at.is_some() {
            return Ok(agent);
        }
        self.apply(&mut tx, actor, project, std::slice::from_ref(&agent), cut).await?;
        agents::commit_change(tx, project, &agent).await
    }

    pub(crate) async fn unfreeze(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<Agent> {
        let mut tx = self.store.write().await?;
        let agent = agents::find_unrevoked(&mut tx, project, reference).await?;
        if agent.frozen_at.is_none() {
            return Ok(agent);
        }
        tx.set_frozen(&[agent.key], false).await?;
        let entry = actor.did("agent.unfrozen", &agent.id).with(json!({ "name": agent.name }));
        self.journal.record(&mut tx, entry.within(project)).await?;
        agents::commit_change(tx, project, &agent).await
    }

    /// Works in steps. After an error some agents may be done, and repeating it does the rest.
    pub(crate) async fn cut_many(
        &self,
        actor: &Actor,
        project: Key<Project>,
        request: BulkRequest,
        cut: Cut,
    ) -> Result<BulkOutcome> {
        let BulkRequest { selector, enrollment_token, dry_run } = request;
        if let Some(id) = &enrollment_token {
            let token = self.store.read().await?.enrollment_token(project, id).await?;
            token.ok_or_else(|| Error::not_found("enrolment token"))?;
        } else if selector.is_none() {
            return Err(Error::invalid("Give a `selector`, an `enrollment_token` or both."));
        }
        let statuses = match cut {
            Cut::Freeze => vec![AgentStatus::Active],
            Cut::Revoke => vec![AgentStatus::Active, AgentStatus::Frozen, AgentStatus::Expired],
        };
        let filter = AgentFilter { selector, enrollment_token, statuses, ..Default::default() };

        let (mut outcome, mut after) =
            (BulkOutcome { count: 0, dry_run, agents: Vec::new() }, Cursor::default());
        loop {
            // The search may pass over the whole table, so it stays outside the write.
            let mut agents = self.store.read().await?.agents(project, &filter, after, STEP).await?;
            let Some(last) = agents.last() else { return Ok(outcome) };
            after = last.key.cursor();
            if !dry_run {
                let mut tx = self.store.write().await?;
                agents = tx.agents_by_key(agents.iter().map(|agent| agent.key).collect()).await?;
                agents.retain(|agent| filter.statuses.contains(&agent.status));
                self.apply(&mut tx, actor, project, &agents, cut).await?;
                tx.commit().await?;
            }
            outcome.count += agents.len();
            let named = agents.into_iter().take(MAX_NAMED - outcome.agents.len());
            outcome.agents.extend(named.map(|agent| AgentName { id: agent.id, name: agent.name }));
        }
    }

    async fn apply(
        &self,
        tx: &mut Tx,
        actor: &Actor,
        project: Key<Project>,
        agents: &[Agent],
        cut: Cut,
    ) -> Result<()> {
        let keys: Vec<_> = agents.iter().map(|agent| agent.key).collect();
        tx.use_reserve();
        let (action, reason) = match cut {
            Cut::Freeze => {
                tx.set_frozen(&keys, true).await?;
                ("agent.frozen", "frozen")
            }
            Cut::Revoke => {
                tx.set_revoked(&keys).await?;
                ending::abandon_all(tx, &keys).await?;
                ("agent.revoked", "revoked")
            }
        };
        presence::expel(tx, &keys, reason).await?;
        keys.iter().for_each(|key| tx.signal(Signal::Agent(*key)));
        let entry = |agent: &Agent| {
            actor.did(action, &agent.id).within(project).with(json!({ "name": agent.name }))
        };
        self.journal.record_all(tx, agents.iter().map(entry).collect()).await
    }
}
