//! Telling an agent that is gone from one that the hub has kept away, and retiring ephemeral agents.
//!
//! Absence is measured in uptime: a count in the database that every node moves on while it works.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use super::{
    cutoff::bar::{Cut, Target, bar},
    forgetting,
};
use crate::{
    base::{Lock, Result, Timestamp},
    journal::Journal,
    model::{Actor, Agent, AgentStatus, Key, Project},
    store::{Db, Store, Tx, tables::absences::Overdue, together},
};

const TICK: Duration = Duration::from_secs(1);
/// After this long without a tick, the node counts as having been down.
const LONGEST_TICK: Duration = Duration::from_secs(5);
/// The reasons with which the hub ends a connection and expects the agent to dial again.
const SENT_AWAY: [&str; 7] =
    ["hub_restarting", "node_lost", "busy", "stream_overtaken", "copy", "replaced", "rotated_out"];

pub(super) struct Absences {
    store: Store,
    journal: Journal,
    /// How long an agent may take to dial again.
    redial: Duration,
    /// The span in which this node has been working without a break.
    working: Lock<Option<Working>>,
}

#[derive(Clone, Copy)]
struct Working {
    since: Timestamp,
    until: Timestamp,
}

/// What an agent's being offline means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Whereabouts {
    /// It has a connection, if only a send-only one.
    Here,
    /// It may be alive, and has not had the time to dial again.
    Expected,
    Gone,
}

impl Absences {
    pub(super) fn new(store: Store, journal: Journal, redial: Duration) -> Self {
        Self { store, journal, redial, working: Lock::default() }
    }

    /// In the order of `agents`.
    pub(super) async fn whereabouts(&self, db: &Db, agents: &[Agent]) -> Result<Vec<Whereabouts>> {
        let keys = || agents.iter().map(|agent| agent.key).collect();
        let (sending, offers) = together!(db; db.agents_sending(keys()), db.offers(keys()))?;
        let now = Timestamp::now();
        let back_since = self.working_at(now).map_or(now, |working| working.since);
        let judge = |agent: &Agent| {
            let last = agent.connection.as_ref();
            let left = last.and_then(|it| it.disconnected_at.zip(it.disconnect_reason.as_deref()));
            let kept_away_until = match left {
                _ if agent.online || sending.contains(&agent.key) => return Whereabouts::Here,
                // An agent that takes a new credential closes its connection to use it.
                Some((at, why)) if SENT_AWAY.contains(&why) || offers.contains_key(&agent.key) => {
                    at.max(back_since)
                }
                Some((at, why)) if why != "closed" && at <= back_since => back_since,
                _ => return Whereabouts::Gone,
            };
            if now < kept_away_until + self.redial {
                Whereabouts::Expected
            } else {
                Whereabouts::Gone
            }
        };
        Ok(agents.iter().map(judge).collect())
    }

    pub(super) async fn keep_counting(self: Arc<Self>) {
        let mut has_worked = false;
        loop {
            let next = tokio::time::sleep(TICK);
            match self.tick(has_worked).await {
                Ok(()) => has_worked = true,
                Err(error) => {
                    tracing::debug!(%error, "cannot look after absent agents");
                    *self.working.lock() = None;
                }
            }
            next.await;
        }
    }

    fn working_at(&self, now: Timestamp) -> Option<Working> {
        self.working.lock().filter(|working| now.since(working.until) <= LONGEST_TICK)
    }

    async fn tick(&self, has_worked: bool) -> Result<()> {
        let counted_at = self.store.read_first().await?.absences_counted_at().await?;
        let now = Timestamp::now();
        let working = self.working_at(now);
        if let Some(counted_at) = counted_at {
            let tx = self.store.write_shared().await?;
            match (working, now.since(counted_at)) {
                (Some(working), _) => tx.count_uptime(now.since(working.until), self.redial),
                // No node has counted. Agents back off for longer the longer the hub is away.
                (None, outage) if outage > TICK => tx.pause_uptime(now + outage.min(self.redial)),
                (None, _) => {}
            }
            tx.commit().await?;
        }
        // Connections that broke during an outage are recorded as closed just after it.
        let since = working.map_or(if has_worked { now + TICK } else { now }, |it| it.since);
        *self.working.lock() = Some(Working { since, until: now });
        while counted_at.is_some() && Timestamp::now() < now + TICK && self.settle_overdue().await?
        {
        }
        Ok(())
    }

    /// A step of retiring and forgetting. Returns whether there may be more.
    async fn settle_overdue(&self) -> Result<bool> {
        if self.store.read().await?.overdue_absences(1).await?.is_empty() {
            return Ok(false);
        }
        let mut tx = self.store.write_chore().await?;
        let overdue = tx.overdue_absences(tx.step_size().await?).await?;
        let mut by_project: HashMap<_, Vec<_>> = HashMap::new();
        overdue.into_iter().for_each(|it| by_project.entry(it.project).or_default().push(it));
        for (project, overdue) in by_project {
            self.settle(&mut tx, project, &overdue).await?;
        }
        tx.commit().await.map(|()| true)
    }

    /// Housekeeping ends the commands of those that this retires.
    async fn settle(&self, tx: &mut Tx, project: Key<Project>, overdue: &[Overdue]) -> Result<()> {
        let retired: HashSet<_> =
            overdue.iter().filter(|it| it.is_retired).map(|it| it.agent).collect();
        let agents = tx.agents_by_key(overdue.iter().map(|it| it.agent).collect()).await?;
        let (to_forget, agents): (Vec<_>, Vec<_>) =
            agents.into_iter().partition(|agent| retired.contains(&agent.key));
        let actor = &Actor::hub();
        let (mut targets, mut over, mut later) = (Vec::new(), Vec::new(), Vec::from_iter(retired));
        for (agent, whereabouts) in agents.iter().zip(self.whereabouts(tx, &agents).await?) {
            // What an operator has frozen or revoked stays for them to look at.
            let is_held = agent.frozen_at.is_some() || agent.status == AgentStatus::Revoked;
            match whereabouts {
                Whereabouts::Gone if !is_held => {
                    targets.push(Target { actor, project, agent, cut: Cut::Retire })
                }
                Whereabouts::Expected if !is_held => later.push(agent.key),
                _ => over.push(agent.key),
            }
        }
        tx.end_absences(over);
        tx.prolong_absences(later, self.redial);
        bar(&self.journal, tx, targets).await?;
        if !to_forget.is_empty() {
            forgetting::forget(&self.journal, tx, (actor, project), to_forget).await?;
        }
        Ok(())
    }
}
