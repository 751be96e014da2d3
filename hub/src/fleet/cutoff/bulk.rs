//! Cutting off all the agents that match.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Cutoff,
    bar::{Cut, Target, bar},
};
use crate::{
    base::{Cursor, Error, Result},
    fleet::enrollment::token_id,
    model::{Actor, Agent, AgentFilter, AgentStatus, Key, Project, Selector},
    store::together,
};

const MAX_NAMED: usize = 1000;

/// With both a selector and an enrolment token, an agent must match both.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BulkRequest {
    selector: Option<Selector>,
    /// An enrolment token's id, prefix or name.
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

impl Cutoff {
    /// Bars the agents in steps, and only then ends their commands. After an error some may be
    /// done, and repeating it does the rest.
    pub(crate) async fn cut_many(
        &self,
        actor: &Actor,
        project: Key<Project>,
        request: BulkRequest,
        cut: Cut,
    ) -> Result<BulkOutcome> {
        let BulkRequest { selector, mut enrollment_token, dry_run } = request;
        // A dry run cuts nobody off, and waits with the other searches.
        let search = async || match dry_run {
            true => self.store.search(actor).await,
            false => self.store.search_first(actor).await,
        };
        let db = search().await?;
        if let Some(token) = &mut enrollment_token {
            *token = token_id(&db, project, token).await?;
        } else if selector.is_none() {
            return Err(Error::invalid("Give a `selector`, an `enrollment_token` or both."));
        }
        let step = if dry_run { MAX_NAMED } else { db.step_size().await? };
        drop(db);
        let statuses = match cut {
            Cut::Freeze => vec![AgentStatus::Active],
            Cut::Revoke => vec![AgentStatus::Active, AgentStatus::Frozen, AgentStatus::Expired],
        };
        let filter = AgentFilter { selector, enrollment_token, statuses, ..Default::default() };

        let mut outcome = BulkOutcome { count: 0, dry_run, agents: Vec::new() };
        let (mut after, mut with_commands) = (Cursor::default(), Vec::new());
        loop {
            // The search may pass over the whole table, so it stays outside the write.
            let mut agents = search().await?.agents(project, &filter, after, step as i64).await?;
            let Some(last) = agents.last() else { break };
            after = last.key.cursor();
            if !dry_run {
                let busy;
                (agents, busy) =
                    self.bar_step((actor, project, cut), &agents, &filter.statuses).await?;
                with_commands.extend(busy);
            }
            outcome.count += agents.len();
            let named = agents.into_iter().take(MAX_NAMED - outcome.agents.len());
            outcome.agents.extend(named.map(|agent| AgentName { id: agent.id, name: agent.name }));
        }
        self.end_commands(actor, &with_commands).await;
        Ok(outcome)
    }

    /// Returns those of `found` that still had one of `statuses`, and the keys of those whose
    /// commands are to end.
    async fn bar_step(
        &self,
        (actor, project, cut): (&Actor, Key<Project>, Cut),
        found: &[Agent],
        statuses: &[AgentStatus],
    ) -> Result<(Vec<Agent>, HashSet<Key<Agent>>)> {
        let keys: Vec<_> = found.iter().map(|agent| agent.key).collect();
        let ending = if cut == Cut::Revoke { keys.clone() } else { Vec::new() };
        let mut tx = self.store.write_second(actor).await?;
        let (mut agents, busy, ()) = together!(tx;
            tx.agents_by_key(keys),
            tx.agents_with_commands(Some(ending)),
            self.journal.read_ahead(&tx),
        )?;
        agents.retain(|agent| statuses.contains(&agent.status));
        let targets = agents.iter().map(|agent| Target { actor, project, agent, cut });
        bar(&self.journal, &mut tx, targets.collect()).await?;
        tx.commit().await.map(|()| (agents, busy))
    }
}
