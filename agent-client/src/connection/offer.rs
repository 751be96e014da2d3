//! What the hub has been told on one connection of how many commands this agent takes.

use lanyard_protocol::{Message, Slots};

use crate::commands::Commands;

pub(super) enum Offer {
    /// The hub lacks the addition `slots`, or this connection gets no commands.
    Unheard,
    Slots(u64),
    Draining,
}

impl Offer {
    /// The frame that brings the hub up to date, if it needs one.
    pub(super) fn renew(&mut self, commands: &Commands) -> Option<Message<'static>> {
        let Self::Slots(told) = self else { return None };
        // In this order, slots that a shutdown has closed are never reported on their own.
        let slots = commands.slots();
        if commands.is_draining() {
            *self = Self::Draining;
            return Some(Message::Drain);
        }
        (std::mem::replace(told, slots) != slots).then(|| Message::Slots(Slots::new(slots)))
    }
}
