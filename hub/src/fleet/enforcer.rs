//! Closes the connections that have lost their access, and tells the others their new terms. It
//! only makes a change prompt: the [`fence`] makes it certain.

use std::{collections::HashSet, sync::Arc, time::Duration};

use lanyard_protocol::CloseCode;
use tokio::sync::Notify;

use super::{
    connections::{ConnectionHandle, Connections},
    fence,
};
use crate::{
    base::{Lock, Result, Timestamp},
    model::{Access, Agent, Farewell, Key, Project, Signal, presence::CLONE_REMINDER},
    store::Store,
};

const STEP: usize = 512;

/// The store's signals hold it, so it must not hold the store: neither would ever be freed.
pub(crate) struct Enforcer {
    connections: Arc<Connections>,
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
    pub(super) fn new(connections: Arc<Connections>) -> Self {
        Self { connections, suspects: Lock::default(), work: Notify::new() }
    }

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

    pub(super) async fn keep_watch(self: Arc<Self>, store: Store) {
        // A wide check waits here and goes in steps, so that a revocation never queues behind it.
        let mut backlog: Vec<Arc<ConnectionHandle>> = Vec::new();
        let mut next = Suspects::default();
        loop {
            let Suspects { agents, projects, everyone } =
                std::mem::take(&mut *self.suspects.lock());
            next.projects.extend(projects);
            next.everyone |= everyone;
            if backlog.is_empty() && (next.everyone || !next.projects.is_empty()) {
                backlog = self.connections.all();
                backlog.retain(|connection| {
                    next.everyone || next.projects.contains(&connection.project)
                });
                if next.everyone {
                    self.nudge_those_with_commands(&store).await;
                }
                next = Suspects::default();
            }

            let mut connections: Vec<_> =
                agents.into_iter().flat_map(|key| self.connections.of(key)).collect();
            connections.extend(backlog.drain(backlog.len().saturating_sub(STEP)..));
            if connections.is_empty() {
                backlog = Vec::new();
                self.work.notified().await;
                continue;
            }
            while let Err(error) = check(&store, &connections).await {
                tracing::debug!(%error, "cannot check the open connections");
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        }
    }

    async fn nudge_those_with_commands(&self, store: &Store) {
        loop {
            match async { store.read_first().await?.agents_with_commands(None).await }.await {
                Ok(agents) => {
                    return agents.into_iter().for_each(|key| self.hear(Signal::Queue(key)));
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(250)).await,
            }
        }
    }
}

async fn check(store: &Store, connections: &[Arc<ConnectionHandle>]) -> Result<()> {
    let credentials = connections.iter().map(|connection| connection.credential);
    let accesses = store.read_first().await?.access_of(credentials.collect()).await?;
    let now = Timestamp::now();
    for connection in connections {
        let Some(access) = fence::check(connection, accesses.get(&connection.credential), now)
        else {
            continue;
        };
        connection.post(|mail| mail.terms = Some(access.terms()));
        // A connection that was given its turn after this read has a higher one, and is left alone.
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
