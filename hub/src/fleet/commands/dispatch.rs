//! Deciding what to send a connection. A command's instance is committed before it is sent.

use std::{collections::HashMap, time::Duration};

use super::{
    CommandState, Progress,
    ending::{self, End, without_result},
};
use crate::{
    base::{Result, Timestamp},
    fleet::{links::Link, standing::Standing},
    store::Tx,
};

/// Sent to one agent and not ended.
const MAX_OUTSTANDING: usize = 64;
/// One delivery stops growing at this size.
const DELIVERY_BYTES: i64 = 256 << 10;

/// An open command that this connection has been sent.
pub(crate) struct Delivered {
    id: String,
    cancelled: bool,
}

#[derive(Default)]
pub(crate) struct Delivery {
    pub(crate) commands: Vec<Outgoing>,
    /// Ids of commands to stop.
    pub(crate) cancels: Vec<String>,
    /// To pass to the next dispatch.
    pub(crate) delivered: Vec<Delivered>,
    /// There is more to send as soon as this is written.
    pub(crate) more: bool,
    /// There is more to send as soon as a command ends.
    pub(crate) full: bool,
}

pub(crate) struct Outgoing {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) args: Vec<u8>,
    pub(crate) timeout: Duration,
}

/// A connection that asks what to send. `link` must be its agent's latest.
pub(crate) struct Request<'a> {
    pub(crate) link: &'a Link,
    pub(crate) standing: &'a Standing,
    pub(crate) delivered: &'a [Delivered],
}

/// What the requests of one transaction change in the table.
#[derive(Default)]
struct Changes<'a> {
    ends: Vec<End<'a>>,
    /// The keys of the commands that go to a new instance.
    starting: Vec<i64>,
}

/// Answers each request. They share their statements, since on PostgreSQL every node's writes wait
/// for each round trip.
pub(crate) async fn dispatch(tx: &mut Tx, requests: Vec<Request<'_>>) -> Result<Vec<Delivery>> {
    let agents: Vec<_> = requests.iter().map(|request| request.link.agent).collect();
    let open = tx.open_commands(&agents).await?;
    let open: HashMap<_, _> =
        open.chunk_by(|a, b| a.agent == b.agent).map(|its| (its[0].agent, its)).collect();
    let mut changes = Changes::default();
    let plans = requests.iter().map(|request| {
        plan(request, open.get(&request.link.agent).copied().unwrap_or_default(), &mut changes)
    });
    let plans: Vec<_> = plans.collect();

    ending::end(tx, changes.ends).await?;
    tx.mark_sent(changes.starting).await?;
    let keys = plans.iter().flat_map(|(_, keys)| keys).copied().collect();
    let mut outgoing = tx.outgoing(keys).await?;
    let filled = plans.into_iter().map(|(delivery, keys)| Delivery {
        commands: keys.iter().filter_map(|key| outgoing.remove(key)).collect(),
        ..delivery
    });
    Ok(filled.collect())
}

/// A delivery without its commands, and the keys of those.
fn plan<'a>(
    &Request { link, standing, delivered }: &Request<'_>,
    open: &'a [Progress],
    Changes { ends, starting }: &mut Changes<'a>,
) -> (Delivery, Vec<i64>) {
    let ours = |command: &Progress| {
        command.state == CommandState::Sent && command.instance == Some(link.instance)
    };
    let mut outstanding = open.iter().filter(|command| ours(command)).count();
    let (mut delivery, mut bytes, now) = (Delivery::default(), 0, Timestamp::now());
    let mut outgoing = Vec::new();

    for command in open {
        let known = delivered.iter().find(|known| known.id == command.id);
        if !ours(command) {
            if let Some((state, why)) = obstacle(command, standing, now) {
                ends.push(without_result(command, state, why));
                continue;
            }
            if outstanding >= MAX_OUTSTANDING {
                delivery.full = true;
                continue;
            }
        } else if command.cancel_requested || known.is_some() {
            let cancelled = command.cancel_requested;
            if cancelled && known.is_none_or(|known| !known.cancelled) {
                delivery.cancels.push(command.id.clone());
            }
            delivery.delivered.push(Delivered { id: command.id.clone(), cancelled });
            continue;
        }
        if bytes >= DELIVERY_BYTES {
            delivery.more = true;
            continue;
        }
        if !ours(command) {
            outstanding += 1;
            starting.push(command.key);
        }
        bytes += command.args_bytes;
        outgoing.push(command.key);
        delivery.delivered.push(Delivered { id: command.id.clone(), cancelled: false });
    }
    (delivery, outgoing)
}

/// Why a command that this instance does not have must end instead of going to it.
fn obstacle(
    command: &Progress,
    standing: &Standing,
    now: Timestamp,
) -> Option<(CommandState, &'static str)> {
    let elsewhere = command.state == CommandState::Sent;
    if elsewhere && (!command.retry || command.cancel_requested || command.expires_at <= now) {
        Some((CommandState::Interrupted, "Another process of the agent took over."))
    } else if command.expires_at <= now {
        Some((CommandState::Expired, ending::EXPIRED))
    } else if !standing.policy.allows_command(&command.name) {
        Some((CommandState::Cancelled, "The agent's policy no longer allows it."))
    } else {
        None
    }
}
