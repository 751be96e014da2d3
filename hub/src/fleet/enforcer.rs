//! Closes the connections that have lost their standing, and tells the others their new terms.
//! It only makes a change prompt: the fence in [`intake`](super::intake) makes it certain.

use std::{collections::HashSet, sync::Arc, time::Duration};

use lanyard_protocol::CloseCode;
use tokio::sync::Notify;

use super::connections::{ConnectionHandle, Connections};
use crate::{
    base::{Lock, Result, Timestamp},
    hub::Hub,
    model::{Access, Agent, Denial, Farewell, Key, Project, Signal, presence::CLONE_REMINDER},
};

const STEP: usize = 512;

#[derive(Default)]
pub(crate) struct Enforcer {
    pub(crate) connections: Connections,
    suspects: Lock<Suspects>,
    work: Notify,
}

#[derive(Default)]
struct Suspects {
    agents: HashSet<Key<Agent>>,
    projects: HashSet<Key<Project>>,
    everyone: bool,
}

impl Enforcer {
    pub(crate) fn hear(&self, signal: Signal) {
        match signal {
            Signal::Queue(agent) => {
                let connections = self.connections.of(agent);
                return connections
                    .iter()
                    .for_each(|connection| connection.post(|mail| mail.nudged = true));
            }
            Signal::Agent(agent) if !self.connections.of(agent).is_empty() => {
                self.suspects.lock().agents.insert(agent);
            }
            Signal::Project(project) => {
                self.suspects.lock().projects.insert(project);
            }
            Signal::Everything => self.suspects.lock().everyone = true,
            _ => return,
        }
        self.work.notify_one();
    }
}

pub(crate) async fn keep_watch(hub: Hub) {
    let enforcer = hub.enforcer();
    // A wide check waits here and goes in steps, so that a revocation never queues behind it.
    let mut backlog: Vec<Arc<ConnectionHandle>> = Vec::new();
    let mut next = Suspects::default();
    loop {
        let Suspects { agents, projects, everyone } =
            std::mem::take(&mut *enforcer.suspects.lock());
        next.projects.extend(projects);
        next.everyone |= everyone;
        if backlog.is_empty() && (next.everyone || !next.projects.is_empty()) {
            backlog = enforcer.connections.all();
            backlog
                .retain(|connection| next.everyone || next.projects.contains(&connection.project));
            if next.everyone {
                nudge_those_with_commands(&hub).await;
            }
            next = Suspects::default();
        }

        let mut connections: Vec<_> =
            agents.into_iter().flat_map(|key| enforcer.connections.of(key)).collect();
        connections.extend(backlog.drain(backlog.len().saturating_sub(STEP)..));
        if connections.is_empty() {
            backlog = Vec::new();
            enforcer.work.notified().await;
            continue;
        }
        while let Err(error) = check(&hub, &connections).await {
            tracing::debug!(%error, "cannot check the open connections");
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }
}

async fn nudge_those_with_commands(hub: &Hub) {
    loop {
        match async { hub.store().read().await?.agents_with_commands(None).await }.await {
            Ok(agents) => {
                return agents.into_iter().for_each(|key| hub.enforcer().hear(Signal::Queue(key)));
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(250)).await,
        }
    }
}

async fn check(hub: &Hub, connections: &[Arc<ConnectionHandle>]) -> Result<()> {
    let credentials = connections.iter().map(|connection| connection.credential);
    let accesses = hub.store().read().await?.access_of(credentials.collect()).await?;
    let now = Timestamp::now();
    for connection in connections {
        let Some(access) = enforce(connection, accesses.get(&connection.credential), now) else {
            continue;
        };
        connection.post(|mail| mail.terms = Some(access.terms()));
        // A link that was given its turn after this read has a higher one, and is left alone.
        match connection.turn() {
            0 => {}
            turn if turn < access.turn => connection.close(replaced(access, now)),
            turn if turn == access.turn && !access.present => connection.close(GIVEN_UP),
            _ => {}
        }
    }
    Ok(())
}

/// Clones are told to stay away for longer, which damps their taking turns.
fn replaced(access: &Access, now: Timestamp) -> Farewell {
    let farewell = Farewell::new(CloseCode::REPLACED, "replaced");
    match access.cloned_at {
        Some(flagged) if now.since(flagged) <= CLONE_REMINDER => {
            farewell.retry_within(Duration::from_secs(60), Duration::from_secs(120))
        }
        _ => farewell,
    }
}

/// The other nodes took this one for dead and marked its agents offline.
const GIVEN_UP: Farewell = Farewell::new(CloseCode::RESTARTING, "node_lost");

/// Bars `link` if it has lost its standing. Returns the standing of one that may go on.
pub(super) fn enforce<'a>(
    connection: &ConnectionHandle,
    access: Option<&'a Access>,
    now: Timestamp,
) -> Option<&'a Access> {
    // A credential's row is deleted only after it has retired.
    let denial = access.map_or(Some(Denial::RotatedOut), |s| s.denial(connection.address, now));
    if let Some(denial) = denial {
        connection.fence(denial.into());
    }
    access.filter(|_| !connection.is_fenced())
}
