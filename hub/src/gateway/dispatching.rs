//! When a connection asks the intake for commands. One dispatch is under way at a time.

use crate::{
    fleet::connections::ConnectionHandle,
    model::{Delivered, Dispatch},
};

pub(super) struct Dispatching {
    /// What it has been sent, until that has been written. Then the handle gets the list.
    delivered: Option<Vec<Delivered>>,
    /// There may be something to send.
    changed: bool,
    /// The next one waits for a slot.
    full: bool,
    drain: Drain,
}

/// An agent that drains is told when it has been sent its last command. That is so after a dispatch
/// that began when it had no slots.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Drain {
    No,
    Asked,
    LastDispatch,
    Answered,
}

impl Dispatching {
    /// `held` has the ids of the commands that the agent holds.
    pub(super) fn new(held: Vec<String>) -> Self {
        let delivered = Some(held.into_iter().map(Delivered::new).collect());
        Self { delivered, changed: false, full: false, drain: Drain::No }
    }

    pub(super) fn look_again(&mut self) {
        self.changed = true;
    }

    pub(super) fn slot_freed(&mut self) {
        self.changed |= self.full;
    }

    pub(super) fn set_slots(&mut self, handle: &ConnectionHandle, slots: u64) {
        if self.drain == Drain::No {
            handle.set_slots(slots);
            self.changed |= slots > 0;
        }
    }

    pub(super) fn drain(&mut self, handle: &ConnectionHandle) {
        if self.drain == Drain::No {
            handle.set_slots(0);
            (self.drain, self.changed) = (Drain::Asked, true);
        }
    }

    /// The list to start a dispatch with, if one is due. Call it when all that was sent is written.
    pub(super) fn next(&mut self, handle: &ConnectionHandle) -> Option<Vec<Delivered>> {
        if let Some(delivered) = self.delivered.take() {
            handle.allow_dispatch(delivered);
        }
        let delivered = self.changed.then(|| handle.take_dispatch())??;
        self.changed = false;
        if self.drain == Drain::Asked {
            self.drain = Drain::LastDispatch;
        }
        Some(delivered)
    }

    /// Returns whether the agent is to be told now that it has had its last command.
    pub(super) fn done(&mut self, dispatch: &mut Dispatch) -> bool {
        self.delivered = Some(std::mem::take(&mut dispatch.delivered));
        (self.changed, self.full) = (self.changed || dispatch.more, dispatch.full);
        let is_last = self.drain == Drain::LastDispatch;
        if is_last {
            self.drain = Drain::Answered;
        }
        is_last
    }
}
