//! Background tasks that end when the hub does.

use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// Clones share the tasks.
#[derive(Clone, Default)]
pub(crate) struct Tasks {
    running: TaskTracker,
    stopped: CancellationToken,
}

impl Tasks {
    /// Runs `task` until it ends or [`stop`](Self::stop) is called.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.running.spawn(self.stopped.clone().run_until_cancelled_owned(task));
    }

    pub(crate) async fn stop(&self) {
        self.stopped.cancel();
        self.running.close();
        self.running.wait().await;
    }
}
