//! The start of a shutdown, which ends every wait.

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Shutdown(CancellationToken);

impl Shutdown {
    pub(crate) fn begin(&self) {
        self.0.cancel();
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.0.is_cancelled()
    }

    /// Returns whether `news` came before `deadline` and before shutdown began.
    pub(crate) async fn wait_for(&self, news: impl Future<Output = ()>, deadline: Instant) -> bool {
        if Instant::now() >= deadline {
            return false;
        }
        let in_time = tokio::time::timeout_at(deadline, news);
        matches!(self.0.run_until_cancelled(in_time).await, Some(Ok(())))
    }
}
