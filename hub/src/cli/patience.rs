//! Repeating a request that is safe to repeat, for as long as the hub is away.

use std::time::{Duration, Instant};

use crate::{
    failure::{Exit, Result},
    output,
};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// Goes on up to `deadline`, and says once that it is waiting.
pub async fn patiently<T>(
    deadline: Option<Instant>,
    request: impl AsyncFn() -> Result<T>,
) -> Result<T> {
    match request().await {
        Err(failure) if failure.exit == Exit::Unavailable && is_ahead(deadline) => {
            output::note(&format!("waiting for the hub: {failure}"));
            tokio::time::sleep(FIRST_PAUSE).await;
            silently(deadline, request).await
        }
        outcome => outcome,
    }
}

/// For a request beside another that does the saying.
pub async fn silently<T>(
    deadline: Option<Instant>,
    request: impl AsyncFn() -> Result<T>,
) -> Result<T> {
    let mut pause = FIRST_PAUSE;
    loop {
        match request().await {
            Err(failure) if failure.exit == Exit::Unavailable && is_ahead(deadline) => {
                pause = (pause * 2).min(LONGEST_PAUSE);
                tokio::time::sleep(pause).await;
            }
            outcome => return outcome,
        }
    }
}

fn is_ahead(deadline: Option<Instant>) -> bool {
    deadline.is_none_or(|end| Instant::now() < end)
}
