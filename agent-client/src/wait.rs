//! Waiting for a lock, or for a condition.

use std::{
    pin::pin,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::sync::Notify;

/// Stands in for a time-out that would overflow the clock.
pub(crate) const FOREVER: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Waits until `check` gives a value, trying it after every change.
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
