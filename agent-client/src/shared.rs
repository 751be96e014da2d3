//! What an agent's handles, its handlers and its driver all see.

use std::{
    pin::pin,
    sync::{
        Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
};

use lanyard_protocol::DEFAULT_MAX_FRAME_BYTES;
use tokio::{
    sync::{Notify, watch},
    time::Instant,
};

use crate::{State, Stopped, commands::Commands, outbox::Outbox};

/// The most that a frame of one event, or of one result with the longest id, adds to its payload.
const ENVELOPE_BYTES: usize = 256;

pub(crate) struct Shared {
    outbox: Mutex<Outbox>,
    pub(crate) commands: Commands,
    pub(crate) state: watch::Sender<State>,
    /// From the latest `welcome`.
    pub(crate) id: Mutex<Option<String>>,
    max_frame_bytes: AtomicUsize,
    /// Tells the connection that there is something to send.
    pub(crate) sendable: Notify,
    /// Tells whoever waits for room, or for the end of the work, to look again.
    pub(crate) progress: Notify,
    /// Tells the driver that the spool has writes that are not synced.
    pub(crate) spooled: Notify,
    /// When a shutdown must be over, once one has been asked for.
    shutdown: OnceLock<Instant>,
    shutdown_asked: Notify,
}

impl Shared {
    pub(crate) fn new(outbox: Outbox, commands: Commands) -> Self {
        Self {
            outbox: Mutex::new(outbox),
            commands,
            state: watch::Sender::new(State::Connecting),
            id: Mutex::default(),
            max_frame_bytes: AtomicUsize::new(DEFAULT_MAX_FRAME_BYTES as usize),
            sendable: Notify::new(),
            progress: Notify::new(),
            spooled: Notify::new(),
            shutdown: OnceLock::new(),
            shutdown_asked: Notify::new(),
        }
    }

    pub(crate) fn outbox(&self) -> MutexGuard<'_, Outbox> {
        lock(&self.outbox)
    }

    pub(crate) fn set_max_frame_bytes(&self, bytes: usize) {
        self.max_frame_bytes.store(bytes, Ordering::Relaxed);
    }

    /// The most that an event's name and data, or a result's data and error, may take.
    pub(crate) fn max_payload(&self) -> usize {
        self.max_frame_bytes.load(Ordering::Relaxed).saturating_sub(ENVELOPE_BYTES)
    }

    /// Waits until `check` gives a value, trying it after every bit of progress.
    pub(crate) async fn until<T>(&self, check: impl FnMut() -> Option<T>) -> T {
        until(&self.progress, check).await
    }

    pub(crate) fn ask_to_shut_down(&self, deadline: Instant) {
        self.shutdown.get_or_init(|| deadline);
        self.shutdown_asked.notify_waiters();
    }

    pub(crate) fn is_shutting_down(&self) -> bool {
        self.shutdown.get().is_some()
    }

    /// Waits for a shutdown to be asked for, and gives its deadline.
    pub(crate) async fn shutdown_deadline(&self) -> Instant {
        until(&self.shutdown_asked, || self.shutdown.get().copied()).await
    }

    /// The first reason stands.
    pub(crate) fn stop(&self, why: Stopped) {
        if matches!(*self.state.borrow(), State::Stopped(_)) {
            return;
        }
        self.commands.stop();
        self.outbox().close(why.clone());
        self.state.send_replace(State::Stopped(why));
        self.progress.notify_waiters();
    }
}

pub(crate) async fn until<T>(changed: &Notify, mut check: impl FnMut() -> Option<T>) -> T {
    loop {
        // Made before the check, so that a change just after the check is not missed.
        let change = pin!(changed.notified());
        match check() {
            Some(value) => return value,
            None => change.await,
        }
    }
}

/// None of the host's code runs under these locks, and its panics must not spread through them.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
