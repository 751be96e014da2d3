//! Marking agents offline. That does not wait for their sockets to close.

use std::collections::BTreeMap;

use crate::{
    base::{Cursor, Result},
    journal::announce,
    model::{Agent, Key, Signal},
    store::{Tx, together},
};

/// Each of `agents` is online, and comes with the reason.
pub(super) async fn go_offline(tx: &mut Tx, agents: BTreeMap<Key<Agent>, &str>) -> Result<()> {
    tx.close_presences(&agents);
    tx.begin_absences(agents.keys().copied());
    announce::presence_changed(tx, &Vec::from_iter(agents.into_keys())).await
}

/// Each is a send-only connection, with the reason.
pub(super) fn close_senders(tx: &Tx, closed: &[(Key<Agent>, Cursor, &str)]) {
    tx.close_connections(closed);
    tx.begin_absences(closed.iter().map(|(agent, ..)| *agent));
}

/// Closes some of the connections that `node` held. Returns whether there were any.
pub(crate) async fn abandon(tx: &mut Tx, node: &str) -> Result<bool> {
    let step = 4 * tx.step_size().await?;
    let (agents, senders) = together!(tx; tx.agents_at(node, step), tx.senders_at(node, step))?;
    close_senders(
        tx,
        &Vec::from_iter(senders.iter().map(|(agent, id)| (*agent, *id, "node_lost"))),
    );
    go_offline(tx, agents.iter().map(|agent| (*agent, "node_lost")).collect()).await?;
    // If the node was only paused, this has it close those connections.
    agents.iter().for_each(|agent| tx.signal(Signal::Agent(*agent)));
    Ok(!agents.is_empty() || !senders.is_empty())
}
