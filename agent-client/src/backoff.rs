//! How long to wait before the next attempt.

use std::time::Duration;

use crate::{Failure, failure::Verdict, random};

/// Anyone on the way can write `Retry-After`, so it cannot keep an agent away for longer.
const LONGEST_ASKED: Duration = Duration::from_secs(600);

pub(crate) struct Backoff {
    first: Duration,
    longest: Duration,
    ceiling: Duration,
}

impl Backoff {
    pub(crate) fn new(first: Duration, longest: Duration) -> Self {
        let day = Duration::from_secs(86_400);
        let first = first.clamp(Duration::from_millis(1), day);
        Self { first, longest: longest.clamp(first, day), ceiling: first }
    }

    /// Random from the very first retry, and also on top of a wait that the hub asked for, so that a
    /// fleet which was cut off together does not come back together.
    pub(crate) fn after(&mut self, failure: &Failure) -> Duration {
        let asked = failure.retry_after.unwrap_or_default().min(LONGEST_ASKED);
        let ceiling = self.ceiling;
        self.ceiling = (ceiling * 2).min(self.longest);
        match failure.verdict {
            Verdict::Retry => asked + random::up_to(ceiling),
            _ => asked.max(self.longest / 2) + random::up_to(self.longest),
        }
    }

    /// A connection that opens and soon dies is no sign that the trouble is over.
    pub(crate) fn connection_lasted(&mut self, time: Duration) {
        if time >= self.longest {
            self.ceiling = self.first;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stage;

    const SECOND: Duration = Duration::from_secs(1);

    fn first_waits(failure: &Failure) -> (Duration, Duration) {
        let waits: Vec<_> =
            (0..1000).map(|_| Backoff::new(SECOND, 20 * SECOND).after(failure)).collect();
        (*waits.iter().min().unwrap(), *waits.iter().max().unwrap())
    }

    #[test]
    fn the_first_retry_is_spread_over_its_whole_range() {
        let (least, most) = first_waits(&Failure::new(Stage::Tcp, ""));
        assert!(least < SECOND / 10 && most > SECOND * 9 / 10 && most <= SECOND);
    }

    #[test]
    fn a_wait_that_was_asked_for_is_a_floor_within_reason() {
        let asked = |time| first_waits(&Failure::new(Stage::Tcp, "").retry_after(Some(time))).0;
        assert!(asked(7 * SECOND) >= 7 * SECOND);
        assert!(asked(Duration::MAX) < LONGEST_ASKED + SECOND);
    }

    #[test]
    fn only_a_connection_that_held_resets_it() {
        let mut backoff = Backoff::new(SECOND, 20 * SECOND);
        for _ in 0..100 {
            backoff.after(&Failure::new(Stage::Tcp, ""));
            backoff.connection_lasted(SECOND);
        }
        assert_eq!(backoff.ceiling, 20 * SECOND);
        backoff.connection_lasted(20 * SECOND);
        assert_eq!(backoff.ceiling, SECOND);
    }
}
