//! Closes the connections that have lost their standing, and tells the others their new terms.
//! It only makes a change prompt: the fence in [`intake`](super::intake) makes it certain.

use std::{collections::HashSet, sync::Arc, time::Duration};

use lanyard_protocol::CloseCode;
use tokio::sync::Notify;

use super::{
    links::{Farewell, Link, Links},
    presence::CLONE_REMINDER,
    standing::{Bar, Standing},
};
use crate::{
    base::{Lock, Result, Timestamp},
    hub::Hub,
    signals::Signal,
};

const STEP: usize = 512;

#[derive(Default)]
pub(crate) struct Warden {
    pub(crate) links: Links,
    suspects: Lock<Suspects>,
    work: Notify,
}

#[derive(Default)]
struct Suspects {
    agents: HashSet<i64>,
    projects: HashSet<i64>,
    everyone: bool,
}

impl Warden {
    pub(crate) fn hear(&self, signal: Signal) {
        match signal {
            Signal::Queue(agent) => {
                let links = self.links.of(agent);
                return links.iter().for_each(|link| link.post(|mail| mail.nudged = true));
            }
            Signal::Agent(agent) if !self.links.of(agent).is_empty() => {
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
    let warden = hub.warden();
    // A wide check waits here and goes in steps, so that a revocation never queues behind it.
    let mut backlog: Vec<Arc<Link>> = Vec::new();
    let mut next = Suspects::default();
    loop {
        let Suspects { agents, projects, everyone } = std::mem::take(&mut *warden.suspects.lock());
        next.projects.extend(projects);
        next.everyone |= everyone;
        if backlog.is_empty() && (next.everyone || !next.projects.is_empty()) {
            backlog = warden.links.all();
            backlog.retain(|link| next.everyone || next.projects.contains(&link.project));
            if next.everyone {
                nudge_those_with_commands(&hub).await;
            }
            next = Suspects::default();
        }

        let mut links: Vec<_> = agents.into_iter().flat_map(|key| warden.links.of(key)).collect();
        links.extend(backlog.drain(backlog.len().saturating_sub(STEP)..));
        if links.is_empty() {
            backlog = Vec::new();
            warden.work.notified().await;
            continue;
        }
        while let Err(error) = check(&hub, &links).await {
            tracing::debug!(%error, "cannot check the open connections");
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }
}

async fn nudge_those_with_commands(hub: &Hub) {
    loop {
        match async { hub.store().read().await?.agents_with_commands(None).await }.await {
            Ok(agents) => {
                return agents.into_iter().for_each(|key| hub.warden().hear(Signal::Queue(key)));
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(250)).await,
        }
    }
}

async fn check(hub: &Hub, links: &[Arc<Link>]) -> Result<()> {
    let credentials = links.iter().map(|link| link.credential);
    let standings = hub.store().read().await?.standings(credentials.collect()).await?;
    let now = Timestamp::now();
    for link in links {
        let Some(standing) = enforce(link, standings.get(&link.credential), now) else { continue };
        link.post(|mail| mail.terms = Some(standing.terms()));
        // A link that was given its turn after this read has a higher one, and is left alone.
        match link.turn() {
            0 => {}
            turn if turn < standing.turn => link.close(replaced(standing, now)),
            turn if turn == standing.turn && !standing.present => link.close(GIVEN_UP),
            _ => {}
        }
    }
    Ok(())
}

/// Clones are told to stay away for longer, which damps their taking turns.
fn replaced(standing: &Standing, now: Timestamp) -> Farewell {
    let farewell = Farewell::new(CloseCode::REPLACED, "replaced");
    match standing.cloned_at {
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
    link: &Link,
    standing: Option<&'a Standing>,
    now: Timestamp,
) -> Option<&'a Standing> {
    // A credential's row is deleted only after it has retired.
    let bar = standing.map_or(Some(Bar::RotatedOut), |s| s.bar(link.address, now));
    if let Some(bar) = bar {
        link.bar(bar.into());
    }
    standing.filter(|_| !link.is_barred())
}
