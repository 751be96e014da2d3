//! Dispatching commands to connections. A command's instance is committed before it is sent.

use std::collections::HashMap;

use super::ending;
use crate::{
    base::Result,
    fleet::connections::ConnectionHandle,
    model::{Access, Changes, Delivered, Dispatch, dispatch::plan},
    store::Tx,
};

/// A connection that asks what to send. It must be its agent's latest.
pub(crate) struct Request<'a> {
    pub(crate) connection: &'a ConnectionHandle,
    pub(crate) access: &'a Access,
    pub(crate) delivered: &'a [Delivered],
}

/// Answers each request. They share their statements, since on PostgreSQL every node's writes wait
/// for each round trip.
pub(crate) async fn dispatch(tx: &mut Tx, requests: Vec<Request<'_>>) -> Result<Vec<Dispatch>> {
    let agents: Vec<_> = requests.iter().map(|request| request.connection.agent).collect();
    let open = tx.open_commands(&agents).await?;
    let open: HashMap<_, _> =
        open.chunk_by(|a, b| a.agent == b.agent).map(|its| (its[0].agent, its)).collect();
    let mut changes = Changes::default();
    let plans = requests.iter().map(|&Request { connection, access, delivered }| {
        let open = open.get(&connection.agent).copied().unwrap_or_default();
        plan(connection.instance, &access.policy, delivered, open, &mut changes)
    });
    let plans: Vec<_> = plans.collect();

    ending::end(tx, changes.ends).await?;
    tx.mark_sent(changes.starting).await?;
    let keys = plans.iter().flat_map(|(_, keys)| keys).copied().collect();
    let mut outgoing = tx.outgoing(keys).await?;
    let filled = plans.into_iter().map(|(dispatch, keys)| Dispatch {
        commands: keys.iter().filter_map(|key| outgoing.remove(key)).collect(),
        ..dispatch
    });
    Ok(filled.collect())
}
