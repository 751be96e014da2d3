//! Which agents a request in bulk is for, and going through them in steps.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::token_names::token_id;
use crate::{
    base::{Cursor, Error, Result, Timestamp},
    model::{Actor, Agent, AgentFilter, AgentStatus, Key, Project, Selector},
    store::{Db, Store},
};

const MAX_NAMED: usize = 1000;

/// An agent must match all that is given, which is at least one of the first three.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BulkRequest {
    selector: Option<Selector>,
    /// An enrolment token's id, prefix or name.
    enrollment_token: Option<String>,
    /// Only those that have had no connection for at least this long.
    offline_seconds: Option<u32>,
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

pub(crate) fn offline_since(seconds: Option<u32>) -> Option<Timestamp> {
    seconds.map(|seconds| Timestamp::now() - Duration::from_secs(seconds.into()))
}

/// The agents of a request that have yet to be dealt with.
pub(super) struct Selection<'a> {
    store: &'a Store,
    actor: &'a Actor,
    project: Key<Project>,
    /// Agents change between a search and its transaction, which therefore applies this again.
    pub(super) filter: AgentFilter,
    /// Whether its searches go before others, as those for agents to cut off do.
    is_urgent: bool,
    step: usize,
    after: Cursor,
    pub(super) outcome: BulkOutcome,
}

impl<'a> Selection<'a> {
    /// Of the agents that have one of `statuses`.
    pub(super) async fn start(
        (store, actor, project): (&'a Store, &'a Actor, Key<Project>),
        BulkRequest { selector, mut enrollment_token, offline_seconds, dry_run }: BulkRequest,
        statuses: &[AgentStatus],
    ) -> Result<Self> {
        if selector.is_none() && enrollment_token.is_none() && offline_seconds.is_none() {
            return Err(Error::invalid(
                "Give a `selector`, an `enrollment_token` or `offline_seconds`.",
            ));
        }
        let is_urgent = !dry_run && statuses.contains(&AgentStatus::Active);
        let db = search(store, actor, is_urgent).await?;
        if let Some(token) = &mut enrollment_token {
            *token = token_id(&db, actor, project, token).await?;
        }
        let step = if dry_run { MAX_NAMED } else { db.step_size().await? };
        let (statuses, offline_since) = (statuses.to_vec(), offline_since(offline_seconds));
        let filter = AgentFilter {
            selector,
            enrollment_token,
            statuses,
            offline_since,
            ..Default::default()
        };
        let (filter, after) = (filter.within(&actor.reach), Cursor::default());
        let outcome = BulkOutcome { count: 0, dry_run, agents: Vec::new() };
        Ok(Self { store, actor, project, filter, is_urgent, step, after, outcome })
    }

    /// The next ones to change. A dry run gives none, and counts them all.
    pub(super) async fn next(&mut self) -> Result<Option<Vec<Key<Agent>>>> {
        loop {
            // The search may pass over the whole table, so it stays outside the write.
            let db = search(self.store, self.actor, self.is_urgent).await?;
            let found = db.agents(self.project, &self.filter, self.after, self.step as i64).await?;
            let Some(last) = found.last() else { return Ok(None) };
            self.after = last.key.cursor();
            if !self.outcome.dry_run {
                return Ok(Some(found.iter().map(|agent| agent.key).collect()));
            }
            self.count(found);
        }
    }

    /// Adds those that were changed to the outcome.
    pub(super) fn count(&mut self, changed: Vec<Agent>) {
        let BulkOutcome { count, agents, .. } = &mut self.outcome;
        *count += changed.len();
        let named = changed.into_iter().take(MAX_NAMED - agents.len());
        agents.extend(named.map(|Agent { id, name, .. }| AgentName { id, name }));
    }
}

async fn search(store: &Store, actor: &Actor, is_urgent: bool) -> Result<Db> {
    if is_urgent { store.search_first(actor).await } else { store.search(actor).await }
}
