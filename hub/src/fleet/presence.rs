//! Which connection is an agent's one, across all nodes. The newest verified `hello` wins.

use std::{
    collections::{BTreeMap, HashMap},
    time::Instant,
};

use serde_json::json;

use super::connections::ConnectionHandle;
use crate::{
    base::{Result, Timestamp},
    journal::{Journal, announce},
    model::{Access, Agent, Farewell, Key, Opened, Presence, Signal, presence::CLONE_REMINDER},
    store::Tx,
};

pub(crate) struct Arrival<'a> {
    pub(crate) connection: &'a ConnectionHandle,
    pub(crate) info: &'a BTreeMap<String, String>,
}

/// Whether a `hello` that had to wait may still displace others. If not, the agent may be at
/// another node by now, and `connection` is told to dial again.
pub(super) fn is_still_newest(
    connection: &ConnectionHandle,
    access: &Access,
    until: Instant,
) -> bool {
    // A connection has a turn here only from a transaction that failed. If the table has reached
    // that turn, the transaction committed after all or another node's came after it.
    if connection.turn() > access.turn {
        connection.set_turn(0);
    }
    let newest = connection.turn() == 0 && Instant::now() < until;
    if !newest {
        connection.close(Farewell::BUSY.retry_soon());
    }
    newest
}

/// Gives each arrival the next turn of its agent, in order.
pub(super) async fn arrive(
    journal: &Journal,
    tx: &mut Tx,
    arrivals: Vec<Arrival<'_>>,
) -> Result<()> {
    let mut known = tx.presences(arrivals.iter().map(|new| new.connection.agent).collect()).await?;
    let (mut winners, now) = (HashMap::new(), Timestamp::now());
    for Arrival { connection, info } in arrivals {
        let presence = known.entry(connection.agent).or_default();
        let was_open = presence.node.replace(tx.node().to_owned()).is_some();
        if was_open {
            tx.signal(Signal::Agent(connection.agent));
        }
        if was_open
            && presence.instance != connection.instance
            && presence.displace(connection.instance)
        {
            let told = presence.cloned_at.is_some_and(|last| now.since(last) < CLONE_REMINDER);
            if !told {
                presence.cloned_at = Some(now);
                let entry = connection.did("security.clone_detected");
                journal
                    .record(tx, entry.with(json!({ "credential": connection.credential_id })))
                    .await?;
            }
        }
        (presence.turn, presence.instance) = (presence.turn + 1, connection.instance);
        // Before the commit, so that whoever takes the next turn finds this one known.
        connection.set_turn(presence.turn);
        let opened = Opened {
            agent: connection.agent,
            credential_id: &connection.credential_id,
            address: connection.address,
            info,
        };
        winners.insert(connection.agent, (opened, presence.clone()));
    }
    let agents: Vec<_> = winners.keys().copied().collect();
    tx.put_presences(winners.into_values().collect()).await?;
    announce::presence_changed(tx, &agents).await
}

/// Marks offline each agent whose latest connection is the one that left.
pub(super) async fn depart(
    tx: &mut Tx,
    leaving: &[(&ConnectionHandle, &'static str)],
) -> Result<()> {
    let known =
        tx.presences(leaving.iter().map(|(connection, _)| connection.agent).collect()).await?;
    let mut by_reason: BTreeMap<_, Vec<Key<Agent>>> = BTreeMap::new();
    for (connection, reason) in leaving {
        let is_this = |latest: &Presence| {
            latest.turn == connection.turn() && latest.node.as_deref() == Some(tx.node())
        };
        if known.get(&connection.agent).is_some_and(is_this) {
            by_reason.entry(*reason).or_default().push(connection.agent);
        }
    }
    for (reason, agents) in by_reason {
        tx.close_presences(&agents, reason).await?;
        announce::presence_changed(tx, &agents).await?;
    }
    Ok(())
}

/// Marks offline those of `agents` that are online, without waiting for their sockets to close.
pub(super) async fn expel(tx: &mut Tx, agents: &[Key<Agent>], reason: &str) -> Result<()> {
    let known = tx.presences(agents.to_vec()).await?;
    let online = known.into_iter().filter(|(_, presence)| presence.node.is_some());
    let online: Vec<_> = online.map(|(agent, _)| agent).collect();
    tx.close_presences(&online, reason).await?;
    announce::presence_changed(tx, &online).await
}

/// Marks offline some of the agents that `node` held. Returns whether there were any.
pub(crate) async fn abandon(tx: &mut Tx, node: &str) -> Result<bool> {
    let agents = tx.agents_at(node).await?;
    tx.close_presences(&agents, "node_lost").await?;
    announce::presence_changed(tx, &agents).await?;
    // If the node was only paused, this has it close those connections.
    agents.iter().for_each(|agent| tx.signal(Signal::Agent(*agent)));
    Ok(!agents.is_empty())
}
