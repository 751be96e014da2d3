//! What to send a connection next, given its agent's open commands.

use std::time::Duration;

use super::{
    command::{Brief, Command, CommandState, End, SENDER_LEAKED},
    key::Key,
    policy::Policy,
};
use crate::base::Timestamp;

/// The most commands that one agent is sent at once, however many it offers to take.
pub(crate) const MAX_SLOTS: u8 = 64;
/// How many of an agent's open commands one dispatch looks at. They go out oldest first, so those
/// that any process has been sent are among these.
pub(crate) const LOOKED_AT: usize = 2 * MAX_SLOTS as usize + 1;
/// One dispatch stops growing at this size.
const DISPATCH_BYTES: i64 = 256 << 10;

/// An open command that a connection has been sent, or that its `hello` said it holds.
pub(crate) struct Delivered {
    id: String,
    cancelled: bool,
}

impl Delivered {
    pub(crate) fn new(id: String) -> Self {
        Self { id, cancelled: false }
    }
}

/// The process at the other end of a connection.
pub(crate) struct Taker<'a> {
    pub(crate) instance: [u8; 16],
    pub(crate) policy: &'a Policy,
    pub(crate) slots: u8,
    pub(crate) delivered: &'a [Delivered],
    /// It has the addition `slots`, so it holds no command that is not in `delivered`.
    pub(crate) lists_all: bool,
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
    /// Those that go to a new instance.
    pub(crate) starting: Vec<&'a Brief>,
    /// Those that never arrived or may not go now, as they are once they are taken back.
    pub(crate) taken_back: Vec<Brief>,
}

/// Decides what `taker` gets of its agent's `open` commands. Returns the dispatch without its
/// commands, and the keys of those.
pub(crate) fn plan<'a>(
    taker: &Taker<'_>,
    open: &'a [Brief],
    Changes { ends, starting, taken_back }: &mut Changes<'a>,
) -> (Dispatch, Vec<Key<Command>>) {
    let now = Timestamp::now();
    let (mut dispatch, mut outgoing, mut bytes) = (Dispatch::default(), Vec::new(), 0);
    let mut busy = open.iter().filter(|command| taker.may_hold(command)).count();
    for command in open {
        let is_new = match taker.step(command, now) {
            Step::Keep { cancel } => {
                dispatch.cancels.extend(cancel.then(|| command.id.clone()));
                let (id, cancelled) = (command.id.clone(), command.cancel_requested);
                dispatch.delivered.push(Delivered { id, cancelled });
                continue;
            }
            Step::End(end) => {
                ends.push(end);
                continue;
            }
            Step::TakeBack { may_have_run } => {
                taken_back.push(command.taken_back(may_have_run));
                dispatch.more = true;
                continue;
            }
            Step::Wait => continue,
            Step::Send => true,
            Step::SendAgain => false,
        };
        // Once one has to wait for the next dispatch, those behind it do too.
        dispatch.more |= bytes >= DISPATCH_BYTES;
        dispatch.full |= is_new && busy >= taker.slots.into();
        if dispatch.more || is_new && dispatch.full {
            continue;
        }
        busy += usize::from(is_new);
        starting.extend(is_new.then_some(command));
        bytes += command.args_bytes;
        outgoing.push(command.key);
        dispatch.delivered.push(Delivered::new(command.id.clone()));
    }
    (dispatch, outgoing)
}

/// What one open command needs.
enum Step<'a> {
    /// The process has it, or may have, and is perhaps to be told now to stop it.
    Keep {
        cancel: bool,
    },
    Send,
    /// The process may have it, and runs it only if it has not.
    SendAgain,
    TakeBack {
        may_have_run: bool,
    },
    /// Only a clock that is in doubt says that it has expired.
    Wait,
    End(End<'a>),
}

impl Taker<'_> {
    fn known(&self, command: &Brief) -> Option<&Delivered> {
        self.delivered.iter().find(|known| known.id == command.id)
    }

    fn may_hold(&self, command: &Brief) -> bool {
        command.is_with(self.instance) && (!self.lists_all || self.known(command).is_some())
    }

    fn step<'a>(&self, command: &'a Brief, now: Timestamp) -> Step<'a> {
        let (is_ours, is_allowed) =
            (command.is_with(self.instance), self.policy.allows_command(&command.name));
        let has_expired = command.expires_at <= now;
        if self.may_hold(command) {
            let (known, cancel) = (self.known(command), command.cancel_requested);
            // Sending it again could be what makes it run for the first time.
            return match known.is_none() && !cancel && !has_expired && is_allowed {
                true => Step::SendAgain,
                false => Step::Keep { cancel: cancel && known.is_none_or(|it| !it.cancelled) },
            };
        }
        if is_ours && !command.started {
            Step::TakeBack { may_have_run: false }
        } else if is_ours && !command.may_run_again(now) {
            Step::End(command.forgotten())
        } else if command.state == CommandState::Sent && !command.may_run_again(now) {
            Step::End(command.interrupted("Another process of the agent took over."))
        } else if command.cancel_requested {
            Step::End(command.cancelled(SENDER_LEAKED))
        } else if has_expired && command.expires_at.is_in_doubt() {
            Step::Wait
        } else if has_expired {
            Step::End(command.expired())
        } else if !command.is_released() || !is_allowed && command.is_job() {
            Step::TakeBack { may_have_run: true }
        } else if !is_allowed {
            Step::End(command.cancelled("The agent's policy no longer allows it."))
        } else {
            Step::Send
        }
    }
}
