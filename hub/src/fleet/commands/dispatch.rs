//! Deciding what to send a connection. A command's instance is committed before it is sent.

use std::time::Duration;

use super::{
    CommandState, Progress,
    ending::{self, without_result},
};
use crate::{
    Timestamp,
    error::Result,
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

/// `link` must be its agent's latest connection.
pub(crate) async fn dispatch(
    tx: &mut Tx,
    link: &Link,
    standing: &Standing,
    delivered: &[Delivered],
) -> Result<Delivery> {
    let open = tx.open_commands(&[link.agent]).await?;
    let ours = |command: &Progress| {
        command.state == CommandState::Sent && command.instance == Some(link.instance)
    };
    let mut outstanding = open.iter().filter(|command| ours(command)).count();
    let (mut delivery, mut bytes, now) = (Delivery::default(), 0, Timestamp::now());
    let (mut ends, mut starting, mut outgoing) = (Vec::new(), Vec::new(), Vec::new());

    for command in &open {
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

    ending::end(tx, ends).await?;
    tx.mark_sent(starting, link.instance).await?;
    delivery.commands = tx.outgoing(outgoing).await?;
    Ok(delivery)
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
