//! Dispatching commands to connections. A command's instance is committed before it is sent.

use std::collections::HashMap;

use super::results::Settled;
use crate::{
    base::Result,
    fleet::{
        connections::{ConnectionHandle, Notice},
        ending,
    },
    model::{
        Accepted, Access, Agent, Brief, Changes, CommandState, Delivered, Key, Signal, Taker,
        dispatch::{LOOKED_AT, plan},
    },
    store::Tx,
};

/// A connection that asks what to send. It must be its agent's latest.
pub(super) struct Request<'a> {
    pub(super) connection: &'a ConnectionHandle,
    pub(super) access: &'a Access,
    pub(super) delivered: &'a [Delivered],
    pub(super) notice: &'a mut Option<Notice>,
}

/// Answers each request from its agent's `stored` open commands and those that this round has
/// `accepted`. It then stores the accepted ones, as sent if they are.
pub(super) async fn dispatch(
    tx: &mut Tx,
    requests: Vec<Request<'_>>,
    mut stored: HashMap<Key<Agent>, Vec<Brief>>,
    settled: &Settled,
    mut accepted: Vec<Accepted<'_>>,
) -> Result<()> {
    // Each agent's open commands, and whether it may have more than were read.
    let mut queues = HashMap::new();
    for request in &requests {
        let mut open = stored.remove(&request.connection.agent).unwrap_or_default();
        let is_partial = open.len() == LOOKED_AT;
        open.retain(|command| !settled.contains_key(&command.key));
        queues.insert(request.connection.agent, (open, is_partial));
    }
    for Accepted { brief, .. } in &accepted {
        ending::signal_batch(tx, brief);
        match queues.get_mut(&brief.agent) {
            _ if brief.state == CommandState::Held => {}
            Some((open, false)) => open.push(brief.clone()),
            Some((_, true)) => {}
            None => tx.signal(Signal::Queue(brief.agent)),
        }
    }

    let mut new: HashMap<_, _> = accepted.iter_mut().map(|it| (it.brief.key, it)).collect();
    let (mut changes, mut outgoing, mut plans) = (Changes::default(), HashMap::new(), Vec::new());
    for Request { connection, access, delivered, notice } in requests {
        let (open, is_partial) = &queues[&connection.agent];
        let taker = Taker {
            instance: connection.instance,
            policy: &access.policy,
            slots: connection.slots(),
            delivered,
            lists_all: connection.knows_slots,
        };
        let (mut dispatch, keys) = plan(&taker, open, &mut changes);
        dispatch.more |= *is_partial && !dispatch.full;
        for command in keys.iter().filter_map(|key| new.remove(key)) {
            command.instance = Some(connection.instance);
            outgoing.insert(command.brief.key, command.outgoing());
        }
        plans.push((dispatch, keys, notice));
    }

    let is_stored = |key: &Key<_>| !outgoing.contains_key(key);
    changes.starting.retain(|command| is_stored(&command.key));
    let to_load = plans.iter().flat_map(|(_, keys, _)| keys).copied().filter(is_stored).collect();
    outgoing.extend(tx.outgoing(to_load).await?);
    for (mut dispatch, keys, notice) in plans {
        dispatch.commands = keys.iter().filter_map(|key| outgoing.remove(key)).collect();
        *notice = Some(Notice::Dispatched(dispatch));
    }
    tx.add_commands(&accepted);
    tx.mark_sent(&changes.starting);
    changes.starting.iter().for_each(|command| ending::signal_batch(tx, command));
    ending::take_back(tx, &changes.taken_back).await?;
    ending::end(tx, changes.ends).await
}
