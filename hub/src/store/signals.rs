//! Waking whoever on this node waits for a table to change.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
};

use tokio::sync::Notify;

use crate::{
    base::Lock,
    model::{Moment, Signal},
};

/// When signals were last raised is kept in this many slots. A collision costs a spare read.
const SLOTS: usize = 4096;

type Listener = Box<dyn Fn(Signal) + Send + Sync>;

/// Passes signals to this node's waiters and agent connections.
pub(crate) struct Signals {
    waiters: Lock<HashMap<Signal, Arc<Notify>>>,
    /// How many signals have been raised.
    clock: AtomicU64,
    raised_at: Box<[AtomicU64]>,
    hasher: RandomState,
    listener: OnceLock<Listener>,
}

/// The last waiter for a signal takes its entry along.
struct Waiter<'a> {
    signals: &'a Signals,
    signal: Signal,
    notify: Option<Arc<Notify>>,
}

impl Signals {
    pub(crate) fn new() -> Self {
        let (waiters, clock, hasher, listener) = Default::default();
        let raised_at = (0..SLOTS).map(|_| AtomicU64::new(0)).collect();
        Self { waiters, clock, raised_at, hasher, listener }
    }

    /// Take it before reading the tables.
    pub(crate) fn now(&self) -> Moment {
        Moment(self.clock.load(Ordering::SeqCst))
    }

    /// Completes once `signal` has been raised since `moment`, and rarely for no reason.
    pub(crate) async fn after(&self, moment: Moment, signal: Signal) {
        let notify = Some(self.waiters.lock().entry(signal).or_default().clone());
        let waiter = Waiter { signals: self, signal, notify };
        let next = waiter.notify.as_deref().map(Notify::notified);
        if let Some(next) = next.filter(|_| self.slot(signal).load(Ordering::SeqCst) <= moment.0) {
            next.await;
        }
    }

    /// `listener` is called in the committing task and must not block.
    pub(crate) fn forward_to(&self, listener: Listener) {
        self.listener.get_or_init(|| listener);
    }

    pub(crate) fn raise(&self, signal: Signal) {
        let now = self.clock.fetch_add(1, Ordering::SeqCst) + 1;
        if signal == Signal::Everything {
            self.raised_at.iter().for_each(|slot| _ = slot.fetch_max(now, Ordering::SeqCst));
            self.waiters.lock().values().for_each(|notify| notify.notify_waiters());
        } else {
            self.slot(signal).fetch_max(now, Ordering::SeqCst);
            self.waiters.lock().get(&signal).inspect(|notify| notify.notify_waiters());
        }
        if let Some(listener) = self.listener.get() {
            listener(signal);
        }
    }

    fn slot(&self, signal: Signal) -> &AtomicU64 {
        &self.raised_at[self.hasher.hash_one(signal) as usize % SLOTS]
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut waiters = self.signals.waiters.lock();
        if self.notify.take().is_some_and(|notify| Arc::strong_count(&notify) == 2) {
            waiters.remove(&self.signal);
        }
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
        assert!(signals.waiters.lock().is_empty());
    }

    #[test]
    fn a_waiter_is_not_woken_by_other_signals() {
        let signals = Signals::new();
        let mut waiting = Box::pin(signals.after(signals.now(), Signal::Command(Key::new(0))));
        assert!(waiting.as_mut().now_or_never().is_none());
        (1..10 * SLOTS as i64).for_each(|other| signals.raise(Signal::Command(Key::new(other))));
        assert!(waiting.now_or_never().is_none());
    }
}
