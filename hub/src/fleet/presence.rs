//! Marking agents offline. That does not wait for their sockets to close.

use std::collections::BTreeMap;

use crate::{
    base::Result,
    journal::announce,
    model::{Agent, Key, Signal},
    store::Tx,
};

/// Each of `agents` is online, and comes with the reason.
pub(super) async fn go_offline(tx: &mut Tx, agents: BTreeMap<Key<Agent>, &str>) -> Result<()> {
    tx.close_presences(&agents);
    announce::presence_changed(tx, &Vec::from_iter(agents.into_keys())).await
}

/// Marks offline some of the agents that `node` held. Returns whether there were any.
pub(crate) async fn abandon(tx: &mut Tx, node: &str) -> Result<bool> {
    let agents = tx.agents_at(node, 4 * tx.step_size().await?).await?;
    go_offline(tx, agents.iter().map(|agent| (*agent, "node_lost")).collect()).await?;
    // If the node was only paused, this has it close those connections.
    agents.iter().for_each(|agent| tx.signal(Signal::Agent(*agent)));
    Ok(!agents.is_empty())
}
