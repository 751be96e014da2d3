//! How much of its quotas an agent has used. Days and months are those of UTC.

use serde::Serialize;
use utoipa::ToSchema;

use super::policy::Policy;
use crate::{
    base::{Result, Timestamp},
    store::Db,
};

/// Stored events, and the bytes of their names and data.
#[derive(Clone, Copy, Default)]
pub(crate) struct Count {
    pub(crate) events: u64,
    pub(crate) bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// A moment in the day and month that the counts are of.
    pub(crate) counted_at: Timestamp,
    pub(crate) day: Count,
    pub(crate) month: Count,
}

impl Usage {
    /// A clock that is behind resets nothing.
    pub(super) fn advance(&mut self, now: Timestamp) {
        if now >= self.counted_at.end_of_day() {
            self.day = Count::default();
            if now >= self.counted_at.end_of_month() {
                self.month = Count::default();
            }
            self.counted_at = now;
        }
    }

    /// Counts an event of `bytes`, unless a quota has no room for it.
    pub(super) fn take(&mut self, policy: &Policy, bytes: u64) -> bool {
        let add = |count: Count| Count { events: count.events + 1, bytes: count.bytes + bytes };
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

#[derive(Serialize, ToSchema)]
pub(crate) struct Limits {
    /// The policy in force: the agent's own, over its project's.
    policy: Policy,
    day: Period,
    month: Period,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Period {
    events: u64,
    bytes: u64,
    max_events: Option<u64>,
    max_bytes: Option<u64>,
    resets_at: Timestamp,
}

pub(crate) async fn limits(db: &mut Db, agent: i64, policy: Policy) -> Result<Limits> {
    let mut usage = db.ledgers(vec![agent]).await?.remove(&agent).unwrap_or_default().usage;
    usage.advance(Timestamp::now());
    let period = |Count { events, bytes }, max_events, max_bytes, resets_at| Period {
        events,
        bytes,
        max_events,
        max_bytes,
        resets_at,
    };
    let (end_of_day, end_of_month) =
        (usage.counted_at.end_of_day(), usage.counted_at.end_of_month());
    Ok(Limits {
        day: period(usage.day, policy.daily_events, policy.daily_bytes, end_of_day),
        month: period(usage.month, policy.monthly_events, policy.monthly_bytes, end_of_month),
        policy,
    })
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
    }
}
