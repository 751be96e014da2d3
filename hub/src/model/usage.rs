//! How much of its quotas an agent has used. Days and months are those of UTC.

use std::time::Duration;

use super::policy::Policy;
use crate::base::Timestamp;

/// Stored events, and the bytes of their names and data.
#[derive(Clone, Copy, Default)]
pub(crate) struct Volume {
    pub(crate) events: u64,
    pub(crate) bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// A moment in the day and month that the counts are of.
    pub(crate) counted_at: Timestamp,
    pub(crate) day: Volume,
    pub(crate) month: Volume,
}

impl Usage {
    /// A clock that is behind resets nothing, and one that was far ahead puts off no reset.
    pub(crate) fn advance(&mut self, now: Timestamp) {
        if self.counted_at.since(now) > Duration::from_secs(86_400) {
            self.counted_at = now;
        }
        if now >= self.counted_at.end_of_day() {
            self.day = Volume::default();
            if now >= self.counted_at.end_of_month() {
                self.month = Volume::default();
            }
            self.counted_at = now;
        }
    }

    /// Counts an event of `bytes`, unless a quota has no room for it.
    pub(crate) fn take(&mut self, policy: &Policy, bytes: u64) -> bool {
        let add = |count: Volume| Volume { events: count.events + 1, bytes: count.bytes + bytes };
        let (day, month) = (add(self.day), add(self.month));
        let fits = [
            (day.events, policy.daily_events),
            (day.bytes, policy.daily_bytes),
            (month.events, policy.monthly_events),
            (month.bytes, policy.monthly_bytes),
        ]
        .iter()
        .all(|(used, quota)| quota.is_none_or(|quota| *used <= quota));
        if fits {
            (self.day, self.month) = (day, month);
        }
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        serde_json::from_value(text.into()).unwrap()
    }

    #[test]
    fn quotas_reset_at_the_end_of_their_own_period() {
        let policy = Policy { daily_events: Some(1), monthly_bytes: Some(20), ..Policy::default() };
        let mut usage = Usage::default();
        let mut take = |time| {
            usage.advance(at(time));
            usage.take(&policy, 10)
        };
        assert!(take("2027-01-29T23:59:59Z"));
        assert!(!take("2027-01-29T23:59:59.999Z"));
        assert!(take("2027-01-30T00:00:00Z"));
        assert!(!take("2027-01-29T12:00:00Z"), "a clock that is behind resets nothing");
        assert!(!take("2027-01-31T00:00:00Z"), "the month's bytes are used up");
        assert!(take("2027-02-01T00:00:00Z"));
        assert!(take("2031-01-01T00:00:00Z"));
        assert!(!take("2027-02-01T01:00:00Z"));
        assert!(take("2027-02-02T00:00:00Z"), "a clock that was ahead puts off no reset");
    }
}
