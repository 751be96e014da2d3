//! Waking whoever on this node waits for a table to change.

use std::sync::{
    OnceLock,
    atomic::{AtomicU64, Ordering},
};

use tokio::sync::{Notify, futures::Notified};

use crate::model::{Moment, Signal};

/// Waiters share this many wake-ups, so their memory is fixed. A collision costs a spare read.
const SLOTS: usize = 512;

type Listener = Box<dyn Fn(Signal) + Send + Sync>;

/// Passes signals to this node's waiters and agent connections.
pub(crate) struct Signals {
    slots: [Slot; SLOTS],
    /// How many signals have been raised.
    clock: AtomicU64,
    connections: OnceLock<Listener>,
}

#[derive(Default)]
struct Slot {
    waiters: Notify,
    raised_at: AtomicU64,
}

impl Signals {
    pub(crate) fn new() -> Self {
        let slots = std::array::from_fn(|_| Slot::default());
        Self { slots, clock: AtomicU64::new(0), connections: OnceLock::new() }
    }

    /// Completes at the next `signal` after this call, even if first polled later. So call it,
    /// then read the tables, then await it. It may also complete for no reason.
    pub(crate) fn next(&self, signal: Signal) -> Notified<'_> {
        self.slot(signal).waiters.notified()
    }

    /// Take it before reading the tables.
    pub(crate) fn now(&self) -> Moment {
        Moment(self.clock.load(Ordering::SeqCst))
    }

    /// Like [`next`](Self::next), for a reader that knew what to wait for only after its read.
    pub(crate) async fn after(&self, moment: Moment, signal: Signal) {
        let next = self.next(signal);
        if self.slot(signal).raised_at.load(Ordering::SeqCst) <= moment.0 {
            next.await;
        }
    }

    /// `listener` is called in the committing task and must not block.
    pub(crate) fn forward_to(&self, listener: Listener) {
        self.connections.get_or_init(|| listener);
    }

    pub(crate) fn raise(&self, signal: Signal) {
        let now = self.clock.fetch_add(1, Ordering::SeqCst) + 1;
        let wake = |slot: &Slot| {
            slot.raised_at.fetch_max(now, Ordering::SeqCst);
            slot.waiters.notify_waiters();
        };
        match signal {
            Signal::Everything => self.slots.iter().for_each(wake),
            _ => wake(self.slot(signal)),
        }
        if let Some(listener) = self.connections.get() {
            listener(signal);
        }
    }

    fn slot(&self, signal: Signal) -> &Slot {
        use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(signal);
        &self.slots[hash as usize % SLOTS]
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::model::Key;

    #[test]
    fn a_waiter_misses_no_signal_since_its_moment_and_hears_no_older_one() {
        let signals = Signals::new();
        for raised in [Signal::Command(Key::new(7)), Signal::Everything] {
            let before = signals.now();
            signals.raise(raised);
            assert!(signals.after(before, Signal::Command(Key::new(7))).now_or_never().is_some());

            let mut waiting = Box::pin(signals.after(signals.now(), Signal::Command(Key::new(7))));
            assert!(waiting.as_mut().now_or_never().is_none());
            signals.raise(raised);
            assert!(waiting.now_or_never().is_some());
        }
    }
}
