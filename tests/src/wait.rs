//! Waiting for conditions rather than for time.

use std::time::Duration;

/// How long anything may take. Only a failing test waits this long, so it can be generous.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Awaits `future`, and fails the test if it takes longer than [`PATIENCE`].
pub async fn within<T>(what: &str, future: impl IntoFuture<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, future).await;
    outcome.unwrap_or_else(|_| panic!("gave up after {PATIENCE:?} of waiting for: {what}"))
}

/// Polls until `holds`: `eventually("it is online", async || …).await`.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    eventually_some(what, async || holds().await.then_some(())).await;
}

/// Polls until `probe` has a value.
pub async fn eventually_some<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    within(what, async {
        let mut pause = Duration::from_millis(5);
        loop {
            if let Some(value) = probe().await {
                return value;
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 3 / 2).min(Duration::from_millis(100));
        }
    })
    .await
}
