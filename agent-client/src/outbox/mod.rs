//! Events from `emit` until they are settled: stored, refused or dropped.

mod memory;
mod pending;
mod queue;
mod receipt;
pub(crate) mod record;

use std::{convert::Infallible, sync::Mutex, time::Duration};

use lanyard_protocol::{Event, StreamId};
pub(crate) use memory::MemoryQueue;
pub(crate) use pending::Pending;
pub use pending::{Stats, WhenFull};
pub(crate) use queue::{Batch, Queue};
pub(crate) use receipt::Loss;
pub use receipt::Receipt;
use tokio::{
    sync::{Notify, futures::Notified},
    time::sleep,
};

use crate::{
    Error, Stopped,
    durable::off_thread,
    random,
    wait::{lock, until},
};

const SYNC_INTERVAL: Duration = Duration::from_secs(1);

/// Any thread adds events, and the connection takes them. Each change wakes whoever waits for it.
pub(crate) struct Outbox {
    pending: Mutex<Pending>,
    /// Tells the connection that there is something to send.
    sendable: Notify,
    /// Tells whoever waits for room, or for the last event, to look again.
    settled: Notify,
    /// Tells [`keep_synced`](Self::keep_synced) that the spool has writes that are not synced.
    spooled: Notify,
}

impl Outbox {
    pub(crate) fn new(stream: StreamId, queue: Box<dyn Queue>, when_full: WhenFull) -> Self {
        Self {
            pending: Mutex::new(Pending::new(stream, queue, when_full)),
            sendable: Notify::new(),
            settled: Notify::new(),
            spooled: Notify::new(),
        }
    }

    /// Waits for room if there is none.
    pub(crate) async fn push(&self, event: Event<'_>) -> Result<Receipt, Error> {
        let attempt = || match self.try_push(event) {
            Err(Error::Full) => None,
            outcome => Some(outcome),
        };
        match attempt() {
            Some(outcome) => outcome,
            None => until(&self.settled, attempt).await,
        }
    }

    pub(crate) fn try_push(&self, event: Event<'_>) -> Result<Receipt, Error> {
        let mut pending = lock(&self.pending);
        let (was_idle, was_synced) = (!pending.has_unsent(), pending.is_synced());
        let dropped = pending.stats().dropped;
        let receipt = pending.push(event);
        let needs_sync = was_synced && !pending.is_synced();
        let has_dropped = pending.stats().dropped > dropped;
        drop(pending);
        if has_dropped {
            self.wake_waiters();
        }
        if was_idle {
            self.sendable.notify_one();
        }
        if needs_sync {
            self.spooled.notify_one();
        }
        receipt
    }

    pub(crate) fn stats(&self) -> Stats {
        lock(&self.pending).stats().clone()
    }

    /// Waits until the events queued so far are settled.
    pub(crate) async fn flush(&self) -> Result<(), Stopped> {
        let queued = self.stats();
        let goal = queued.settled() + queued.pending;
        let check = || {
            let pending = lock(&self.pending);
            if pending.stats().settled() >= goal {
                Some(Ok(()))
            } else {
                pending.stopped().map(Err)
            }
        };
        until(&self.settled, check).await
    }

    /// Waits until no event is pending, however late it was queued.
    pub(crate) async fn emptied(&self) {
        until(&self.settled, || (lock(&self.pending).stats().pending == 0).then_some(())).await;
    }

    /// The one that this process adds events to.
    pub(crate) fn stream(&self) -> StreamId {
        lock(&self.pending).stream
    }

    /// The hub has settled that stream up to the event `through`, which has this `check`. If that
    /// event is not ours, moves all that are pending to a new stream, and says so.
    pub(crate) fn leave_stream_if_taken(
        &self,
        through: u64,
        check: Option<u32>,
    ) -> Result<bool, Error> {
        let mut pending = lock(&self.pending);
        let is_taken = !pending.has_made(through, check)?;
        if is_taken {
            pending.move_to(random::bytes()?)?;
        }
        Ok(is_taken)
    }

    /// For a new connection, which gets every pending event again and has its own limit.
    pub(crate) fn rewind(&self, max_payload: usize) {
        lock(&self.pending).rewind(max_payload);
    }

    /// Ready once there is an event to send, after [`next_batch`](Self::next_batch) has given none.
    pub(crate) fn sendable(&self) -> Notified<'_> {
        self.sendable.notified()
    }

    pub(crate) fn next_batch(&self, max_bytes: usize) -> Result<Option<Batch>, Error> {
        lock(&self.pending).next_batch(max_bytes)
    }

    /// Lets `settle` settle any number of events, under one lock and with one wake-up.
    pub(crate) fn settle_with(&self, settle: impl FnOnce(&mut Pending)) {
        settle(&mut lock(&self.pending));
        self.wake_waiters();
    }

    pub(crate) async fn keep_synced(&self) -> Infallible {
        loop {
            self.spooled.notified().await;
            Box::pin(sleep(SYNC_INTERVAL)).await;
            self.sync().await;
        }
    }

    pub(crate) async fn sync(&self) {
        let Some(unsynced) = lock(&self.pending).take_unsynced() else { return };
        if let Err(error) = off_thread(|| unsynced.sync()).await {
            tracing::warn!("the spool may not survive a power cut: {error}");
        }
    }

    /// Calls that are waiting learn of it at [`wake_waiters`](Self::wake_waiters).
    pub(crate) fn close(&self, why: Stopped) {
        lock(&self.pending).close(why);
    }

    pub(crate) fn wake_waiters(&self) {
        self.settled.notify_waiters();
    }
}
