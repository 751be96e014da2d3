//! Work that must not stop halfway when its caller hangs up.

use crate::base::{Error, Result};

/// Runs `work` in a task of its own, and waits for it.
pub(super) async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    tokio::spawn(work).await.map_err(Error::unavailable)?
}
