//! Which connection is an agent's one, across all nodes. The newest verified `hello` wins.

use std::{
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use lanyard_protocol::CloseCode;
use serde_json::json;

use super::{
    links::{Farewell, Link},
    standing::Standing,
};
use crate::{
    base::{Result, Timestamp},
    hub::Hub,
    signals::Signal,
    store::Tx,
    webhooks::notices,
};

/// How many of the instances that were pushed off are remembered.
const DISPLACED_KEPT: usize = 4;
/// A clone is flagged anew once in this long, however often it comes back.
pub(super) const CLONE_REMINDER: Duration = Duration::from_secs(3600);

/// An agent's row, as far as the next connection depends on it.
#[derive(Clone, Default)]
pub(crate) struct Presence {
    pub(crate) turn: i64,
    /// `None` once it has closed.
    pub(crate) node: Option<String>,
    pub(crate) instance: [u8; 16],
    /// Instances, end to end, oldest first.
    pub(crate) displaced: Vec<u8>,
    pub(crate) cloned_at: Option<Timestamp>,
}

pub(crate) struct Arrival<'a> {
    pub(crate) link: &'a Link,
    pub(crate) info: &'a BTreeMap<String, String>,
}

/// Whether a `hello` that had to wait may still displace others. If not, the agent may be at
/// another node by now, and `link` is told to dial again.
pub(super) fn is_still_newest(link: &Link, standing: &Standing, until: Instant) -> bool {
    // A link has a turn here only from a transaction that failed. If the table has reached that
    // turn, the transaction committed after all or another node's came after it.
    if link.turn() > standing.turn {
        link.set_turn(0);
    }
    let newest = link.turn() == 0 && Instant::now() < until;
    if !newest {
        let busy = Farewell::new(CloseCode::TRY_LATER, "busy");
        link.close(busy.retry_within(Duration::from_secs(1), Duration::from_secs(5)));
    }
    newest
}

/// Gives each arrival the next turn of its agent, in order.
pub(super) async fn arrive(hub: &Hub, tx: &mut Tx, arrivals: Vec<Arrival<'_>>) -> Result<()> {
    let mut known = tx.presences(arrivals.iter().map(|new| new.link.agent).collect()).await?;
    let (mut winners, now) = (HashMap::new(), Timestamp::now());
    for arrival in arrivals {
        let link = arrival.link;
        let presence = known.entry(link.agent).or_default();
        let was_open = presence.node.replace(hub.store().node().to_owned()).is_some();
        if was_open {
            tx.signal(Signal::Agent(link.agent));
        }
        if was_open && presence.instance != link.instance && presence.displace(link.instance) {
            let told = presence.cloned_at.is_some_and(|last| now.since(last) < CLONE_REMINDER);
            if !told {
                presence.cloned_at = Some(now);
                let entry = link.did("security.clone_detected");
                entry
                    .with(json!({ "credential": link.credential_id }))
                    .record(&hub.keys(), tx)
                    .await?;
            }
        }
        (presence.turn, presence.instance) = (presence.turn + 1, link.instance);
        // Before the commit, so that whoever takes the next turn finds this one known.
        link.set_turn(presence.turn);
        winners.insert(link.agent, (arrival, presence.clone()));
    }
    let agents: Vec<_> = winners.keys().copied().collect();
    tx.put_presences(winners.into_values().collect()).await?;
    notices::presence_changed(tx, &agents).await
}

/// Marks offline each agent whose latest connection is the one that left.
pub(super) async fn depart(
    hub: &Hub,
    tx: &mut Tx,
    leaving: &[(&Link, &'static str)],
) -> Result<()> {
    let known = tx.presences(leaving.iter().map(|(link, _)| link.agent).collect()).await?;
    let mut by_reason: BTreeMap<_, Vec<i64>> = BTreeMap::new();
    for (link, reason) in leaving {
        let is_this = |latest: &Presence| {
            latest.turn == link.turn() && latest.node.as_deref() == Some(hub.store().node())
        };
        if known.get(&link.agent).is_some_and(is_this) {
            by_reason.entry(*reason).or_default().push(link.agent);
        }
    }
    for (reason, agents) in by_reason {
        tx.close_presences(&agents, reason).await?;
        notices::presence_changed(tx, &agents).await?;
    }
    Ok(())
}

/// Marks offline those of `agents` that are online, without waiting for their sockets to close.
pub(super) async fn expel(tx: &mut Tx, agents: &[i64], reason: &str) -> Result<()> {
    let known = tx.presences(agents.to_vec()).await?;
    let online = known.into_iter().filter(|(_, presence)| presence.node.is_some());
    let online: Vec<_> = online.map(|(agent, _)| agent).collect();
    tx.close_presences(&online, reason).await?;
    notices::presence_changed(tx, &online).await
}

/// Marks offline some of the agents that `node` held. Returns whether there were any.
pub(crate) async fn abandon(tx: &mut Tx, node: &str) -> Result<bool> {
    let agents = tx.agents_at(node).await?;
    tx.close_presences(&agents, "node_lost").await?;
    notices::presence_changed(tx, &agents).await?;
    // If the node was only paused, this has it close those connections.
    agents.iter().for_each(|agent| tx.signal(Signal::Agent(*agent)));
    Ok(!agents.is_empty())
}

impl Presence {
    /// Notes that the present instance is pushed off. Returns whether `newcomer` was itself pushed
    /// off before: a restarted process never comes back, so then there are two.
    fn displace(&mut self, newcomer: [u8; 16]) -> bool {
        let returned = self.displaced.as_chunks().0.contains(&newcomer);
        self.displaced.extend(self.instance);
        self.displaced.drain(..self.displaced.len().saturating_sub(16 * DISPLACED_KEPT));
        returned
    }
}
