//! Freezing and revoking. Once one of these has committed, [`intake`](super::intake) stores
//! nothing more from the agent and dispatches nothing more to it.

pub(super) mod bar;
mod bulk;
mod single;

use serde_json::json;

pub(crate) use self::bar::Cut;
use self::single::{Request, cut_each};
use super::{agents, ending};
use crate::{
    base::{
        Result,
        queues::{Batcher, Pace},
    },
    journal::Journal,
    model::{Actor, Agent, Key, Project},
    store::Store,
};

/// How many single cuts share a transaction.
const AT_ONCE: usize = 64;

pub(crate) struct Cutoff {
    store: Store,
    journal: Journal,
    single: Batcher<Request, Result<(Agent, bool)>>,
}

impl Cutoff {
    pub(super) fn new(store: Store, journal: Journal) -> Self {
        let single =
            Batcher::new((store.clone(), journal.clone()), AT_ONCE, Pace::Urgent, cut_each);
        Self { store, journal, single }
    }

    /// Doing it again changes nothing.
    pub(crate) async fn cut(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
        cut: Cut,
    ) -> Result<Agent> {
        let request = Request { actor: actor.clone(), project, reference: reference.into(), cut };
        let (agent, has_commands) = self.single.ask(&actor.id, request).await??;
        self.end_commands(actor, has_commands.then_some(agent.key).as_slice()).await;
        Ok(agent)
    }

    pub(crate) async fn unfreeze(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<Agent> {
        let mut tx = self.store.write(actor).await?;
        let agent = agents::find_unrevoked(&tx, actor, project, reference).await?;
        if agent.frozen_at.is_none() {
            return Ok(agent);
        }
        tx.set_frozen(&[agent.key], false);
        tx.begin_absences([agent.key]);
        let entry = actor.did("agent.unfrozen", &agent.id).with(json!({ "name": agent.name }));
        self.journal.record(&mut tx, entry.within(project)).await?;
        agents::commit_change(tx, project, &agent).await
    }

    /// The agents are revoked whether or not this works, and housekeeping does what is left.
    async fn end_commands(&self, actor: &Actor, agents: &[Key<Agent>]) {
        if let Err(error) = ending::end_abandoned(&self.store, actor, agents).await {
            tracing::warn!(%error, "cannot end the commands of revoked agents yet");
        }
    }
}
