//! How a handler that has clean-up to do is told to stop, before it is dropped.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use tokio::sync::Notify;

use crate::wait::until;

#[derive(Debug, Default)]
pub(super) struct Stop {
    /// How long the handler wants, once it is told.
    pub(super) grace: OnceLock<Duration>,
    told: AtomicBool,
    changed: Notify,
}

impl Stop {
    pub(super) fn tell(&self) {
        self.told.store(true, Ordering::SeqCst);
        self.changed.notify_waiters();
    }

    pub(super) async fn told(&self) {
        until(&self.changed, || self.told.load(Ordering::SeqCst).then_some(())).await;
    }
}
