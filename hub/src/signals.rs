//! Hints that a table has changed. A signal carries no facts: whoever wakes reads the tables.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, futures::Notified};

/// Waiters share this many wake-ups, so their memory is fixed. A collision costs a spare read.
const SLOTS: usize = 512;

/// What a committed transaction changed. Nodes pass these on in their serialised form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Signal {
    /// This agent's status, credentials, policy or presence.
    Agent(i64),
    /// This project's default policy.
    Project(i64),
    /// This agent has commands to be sent or cancelled.
    Queue(i64),
    /// This command has ended.
    Command(i64),
    /// This project has new events.
    Events(i64),
    /// An API key, login session or membership lost some of its power.
    Operators,
    /// The server keys.
    Keys,
    /// A webhook, or its queue.
    Webhooks,
    /// Signals may have been missed.
    Everything,
}

type Listener = Box<dyn Fn(Signal) + Send + Sync>;

/// Passes signals to this node's waiters and agent connections.
pub(crate) struct Signals {
    slots: [Notify; SLOTS],
    connections: OnceLock<Listener>,
}

impl Signals {
    pub(crate) fn new() -> Self {
        Self { slots: [const { Notify::const_new() }; SLOTS], connections: OnceLock::new() }
    }

    /// Completes at the next `signal` after this call, even if first polled later. So call it,
    /// then read the tables, then await it. It may also complete for no reason.
    pub(crate) fn next(&self, signal: Signal) -> Notified<'_> {
        self.slot(signal).notified()
    }

    /// `listener` is called in the committing task and must not block.
    pub(crate) fn forward_to(&self, listener: Listener) {
        self.connections.get_or_init(|| listener);
    }

    pub(crate) fn raise(&self, signal: Signal) {
        match signal {
            Signal::Everything => self.slots.iter().for_each(Notify::notify_waiters),
            _ => self.slot(signal).notify_waiters(),
        }
        if let Some(listener) = self.connections.get() {
            listener(signal);
        }
    }

    fn slot(&self, signal: Signal) -> &Notify {
        use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(signal);
        &self.slots[hash as usize % SLOTS]
    }
}
