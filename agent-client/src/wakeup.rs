//! Noticing that the machine, or this process, has been asleep.
//!
//! A suspended machine stops the monotonic clock but not the wall clock; a paused process or virtual
//! machine makes a timer late. A clock that is merely set forward costs one needless ping.

use std::time::{Duration, Instant, SystemTime};

const INTERVAL: Duration = Duration::from_secs(3);
const TOLERANCE: Duration = Duration::from_secs(3);

pub(crate) struct Wakeup {
    monotonic: Instant,
    wall: SystemTime,
}

impl Wakeup {
    pub(crate) fn new() -> Self {
        Self { monotonic: Instant::now(), wall: SystemTime::now() }
    }

    /// When to call [`has_slept`](Self::has_slept) at the latest.
    pub(crate) fn deadline(&self) -> Instant {
        self.monotonic + INTERVAL
    }

    pub(crate) fn has_slept(&mut self) -> bool {
        let before = std::mem::replace(self, Self::new());
        let wall = self.wall.duration_since(before.wall).unwrap_or_default();
        wall.max(self.monotonic - before.monotonic) > INTERVAL + TOLERANCE
    }
}

/// Sleeps for `time`, or until the machine wakes: its network may be another one now.
pub(crate) async fn sleep(time: Duration) {
    let mut wakeup = Wakeup::new();
    let end = Instant::now() + time;
    while Instant::now() < end && !wakeup.has_slept() {
        tokio::time::sleep_until(end.min(wakeup.deadline()).into()).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_suspend_shows_on_the_wall_clock_alone() {
        let wall = SystemTime::now() - Duration::from_secs(3600);
        assert!(Wakeup { monotonic: Instant::now(), wall }.has_slept());
    }
}
