//! Deleting revoked agents. Their events, commands and audit entries stay.

use serde_json::json;

use super::{
    agents,
    selection::{BulkOutcome, BulkRequest, Selection},
};
use crate::{
    base::{Error, Result},
    journal::Journal,
    model::{Actor, Agent, AgentStatus, Key, Project},
    store::{Store, Tx},
};

/// So many of an agent's newest tokens can be traced to it in the audit log, once it is forgotten.
const PREFIXES_KEPT: usize = 16;

pub(crate) struct Forgetting {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl Forgetting {
    pub(crate) async fn forget(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<()> {
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find(&tx, actor, project, reference).await?;
        if agent.status != AgentStatus::Revoked {
            return Err(Error::conflict("Only a revoked agent can be forgotten. Revoke it first."));
        }
        if forget(&self.journal, &mut tx, (actor, project), vec![agent]).await?.is_empty() {
            return Err(Error::conflict(
                "The agent's commands are still being ended. Try again in a moment.",
            ));
        }
        tx.commit().await
    }

    /// After an error some may be done, and repeating it does the rest.
    pub(crate) async fn forget_many(
        &self,
        actor: &Actor,
        project: Key<Project>,
        request: BulkRequest,
    ) -> Result<BulkOutcome> {
        let revoked = [AgentStatus::Revoked];
        let mut selection =
            Selection::start((&self.store, actor, project), request, &revoked).await?;
        while let Some(found) = selection.next().await? {
            let mut tx = self.store.write(actor).await?;
            let agents = tx.agents_among(project, &selection.filter, &found).await?;
            let forgotten = forget(&self.journal, &mut tx, (actor, project), agents).await?;
            tx.commit().await?;
            selection.count(forgotten);
        }
        Ok(selection.outcome)
    }
}

/// Forgets those of the revoked `agents` that have no open command left, and returns them.
pub(super) async fn forget(
    journal: &Journal,
    tx: &mut Tx,
    (actor, project): (&Actor, Key<Project>),
    mut agents: Vec<Agent>,
) -> Result<Vec<Agent>> {
    tx.require_current_nodes("would lose a forgotten agent's events").await?;
    let keys = |agents: &[Agent]| Vec::from_iter(agents.iter().map(|agent| agent.key));
    let busy = tx.agents_with_commands(Some(keys(&agents))).await?;
    agents.retain(|agent| !busy.contains(&agent.key));
    let ids = tx.credential_ids(keys(&agents)).await?;
    let entry = |agent: &Agent| {
        let prefixes = ids.get(&agent.key).into_iter().flatten().take(PREFIXES_KEPT);
        let detail = json!({ "name": agent.name, "prefixes": Vec::from_iter(prefixes) });
        actor.did("agent.forgotten", &agent.id).within(project).with(detail)
    };
    // First, since webhooks' messages are made from the agents' rows.
    journal.record_all(tx, agents.iter().map(entry).collect()).await?;
    tx.forget_agents(project, &keys(&agents));
    Ok(agents)
}
