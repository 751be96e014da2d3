//! What to send a connection next, given its agent's open commands.

use std::time::Duration;

use super::{
    command::{Command, CommandState, End, Progress},
    key::Key,
    policy::Policy,
};
use crate::base::Timestamp;

/// Sent to one agent and not ended.
const MAX_OUTSTANDING: usize = 64;
/// How many of an agent's open commands one dispatch looks at. They go out oldest first, so those
/// that any process has been sent are among these.
pub(crate) const LOOKED_AT: usize = 2 * MAX_OUTSTANDING + 1;
/// One dispatch stops growing at this size.
const DISPATCH_BYTES: i64 = 256 << 10;

/// An open command that this connection has been sent.
pub(crate) struct Delivered {
    id: String,
    cancelled: bool,
}

#[derive(Default)]
pub(crate) struct Dispatch {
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

/// What the dispatches of one transaction change in the table.
#[derive(Default)]
pub(crate) struct Changes<'a> {
    pub(crate) ends: Vec<End<'a>>,
    /// The keys of the commands that go to a new instance.
    pub(crate) starting: Vec<Key<Command>>,
}

/// Decides what the agent's process `instance` gets of the `open` commands. Returns the dispatch
/// without its commands, and the keys of those.
pub(crate) fn plan<'a>(
    instance: [u8; 16],
    policy: &Policy,
    delivered: &[Delivered],
    open: &'a [Progress],
    Changes { ends, starting }: &mut Changes<'a>,
) -> (Dispatch, Vec<Key<Command>>) {
    let ours = |command: &Progress| {
        command.state == CommandState::Sent && command.instance == Some(instance)
    };
    let mut outstanding = open.iter().filter(|command| ours(command)).count();
    let (mut dispatch, mut bytes, now) = (Dispatch::default(), 0, Timestamp::now());
    let mut outgoing = Vec::new();

    for command in open {
        let known = delivered.iter().find(|known| known.id == command.id);
        if !ours(command) {
            if let Some(end) = obstacle(command, policy, now) {
                ends.push(end);
                continue;
            }
            if outstanding >= MAX_OUTSTANDING {
                dispatch.full = true;
                continue;
            }
        } else if command.cancel_requested || known.is_some() {
            let cancelled = command.cancel_requested;
            if cancelled && known.is_none_or(|known| !known.cancelled) {
                dispatch.cancels.push(command.id.clone());
            }
            dispatch.delivered.push(Delivered { id: command.id.clone(), cancelled });
            continue;
        }
        if bytes >= DISPATCH_BYTES {
            dispatch.more = true;
            continue;
        }
        if !ours(command) {
            outstanding += 1;
            starting.push(command.key);
        }
        bytes += command.args_bytes;
        outgoing.push(command.key);
        dispatch.delivered.push(Delivered { id: command.id.clone(), cancelled: false });
    }
    (dispatch, outgoing)
}

/// How a command that this instance does not have must end instead of going to it.
fn obstacle<'a>(command: &'a Progress, policy: &Policy, now: Timestamp) -> Option<End<'a>> {
    let elsewhere = command.state == CommandState::Sent;
    if elsewhere && (!command.retry || command.cancel_requested || command.expires_at <= now) {
        Some(command.interrupted("Another process of the agent took over."))
    } else if command.expires_at <= now {
        Some(command.expired())
    } else if !policy.allows_command(&command.name) {
        Some(command.cancelled("The agent's policy no longer allows it."))
    } else {
        None
    }
}
