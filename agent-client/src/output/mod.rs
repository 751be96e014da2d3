//! Commands' output and progress, on their way from the handlers to the connection.

mod buffer;
mod queue;

use std::{
    fmt, io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use queue::Queue;
pub(crate) use queue::Update;
use tokio::sync::{Notify, futures::Notified};

use crate::{
    outcome::Progress,
    wait::{lock, until},
};

/// Those of all commands.
#[derive(Default)]
pub(crate) struct Outputs {
    queue: Mutex<Queue>,
    sendable: Notify,
    acknowledged: Notify,
}

impl Outputs {
    /// Ready once [`due`](Self::due) may have changed.
    pub(crate) fn sendable(&self) -> Notified<'_> {
        self.sendable.notified()
    }

    /// When there will be something to send.
    pub(crate) fn due(&self) -> Option<Instant> {
        let queue = lock(&self.queue);
        if queue.is_idle() { None } else { queue.due() }
    }

    /// The next frame's command and contents.
    pub(crate) fn take(&self, max_bytes: usize) -> Option<(Arc<str>, Update)> {
        let mut queue = lock(&self.queue);
        if queue.is_idle() { None } else { queue.take(max_bytes, Instant::now()) }
    }

    pub(crate) fn acknowledge(&self, id: &str, through: u64) {
        lock(&self.queue).acknowledge(id, through);
        self.acknowledged.notify_waiters();
    }

    /// For a new connection. Nothing is kept while it is not `wanted`.
    pub(crate) fn rewind(&self, wanted: bool) {
        lock(&self.queue).rewind(wanted, Instant::now());
        self.acknowledged.notify_waiters();
    }

    pub(crate) async fn all_acknowledged(&self) {
        until(&self.acknowledged, || (lock(&self.queue).unacknowledged() == 0).then_some(())).await;
    }

    pub(crate) fn close(&self) {
        let count = lock(&self.queue).unacknowledged();
        if count > 0 {
            tracing::warn!("the hub may lack some output of {count} commands");
        }
        self.rewind(false);
    }
}

/// One command's way to the [`Outputs`].
pub(crate) struct Transcript {
    pub(crate) id: Arc<str>,
    outputs: Arc<Outputs>,
    /// Used only under the queue's lock, so nothing is added after the total has been taken.
    ended: AtomicBool,
}

impl Transcript {
    pub(crate) fn new(id: &str, outputs: Arc<Outputs>) -> Self {
        Self { id: id.into(), outputs, ended: AtomicBool::new(false) }
    }

    pub(crate) fn report(&self, progress: Progress) {
        self.add(|queue| queue.report(&self.id, progress, Instant::now()));
    }

    fn add(&self, add: impl FnOnce(&mut Queue) -> bool) {
        let mut queue = lock(&self.outputs.queue);
        if !self.ended.load(Ordering::Relaxed) && add(&mut queue) {
            self.outputs.sendable.notify_one();
        }
    }

    /// Gives how much the command wrote, and its last progress.
    pub(crate) fn end(&self) -> (u64, Option<Progress>) {
        let mut queue = lock(&self.outputs.queue);
        self.ended.store(true, Ordering::Relaxed);
        queue.end(&self.id, Instant::now())
    }
}

impl fmt::Debug for Transcript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

/// A command's standard output or standard error, which operators see while it runs.
///
/// A write takes any bytes, on any thread, and never waits or fails. Nothing needs flushing. When
/// the network falls behind, the middle of a long output is dropped and readers are told how much.
/// What is written after the command has ended is dropped too.
#[derive(Clone, Debug)]
pub struct Writer {
    transcript: Arc<Transcript>,
    stderr: bool,
}

impl Writer {
    pub(crate) fn new(transcript: Arc<Transcript>, stderr: bool) -> Self {
        Self { transcript, stderr }
    }
}

impl io::Write for Writer {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let Self { transcript, stderr } = self;
        if !data.is_empty() {
            transcript.add(|queue| queue.write(&transcript.id, *stderr, data, Instant::now()));
        }
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
