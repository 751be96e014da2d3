//! The request to shut down, from an agent's handles to its task.

use std::{sync::OnceLock, time::Duration};

use tokio::{sync::Notify, time::Instant};

use crate::wait::{FOREVER, until};

#[derive(Default)]
pub(crate) struct Shutdown {
    deadline: OnceLock<Instant>,
    changed: Notify,
}

impl Shutdown {
    /// The first request's deadline stands.
    pub(crate) fn request(&self, grace: Duration) {
        self.deadline.get_or_init(|| Instant::now() + grace.min(FOREVER));
        self.changed.notify_waiters();
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.deadline.get().is_some()
    }

    /// Waits for the request, and says when the shutdown must be over.
    pub(crate) async fn requested(&self) -> Instant {
        until(&self.changed, || self.deadline.get().copied()).await
    }
}
