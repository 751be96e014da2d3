//! An agent's limits beside its use of them, as the API shows them.

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    base::{Result, Timestamp},
    model::{Agent, Key, Policy, Volume},
    store::Db,
};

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

pub(crate) async fn limits(db: &mut Db, agent: Key<Agent>, policy: Policy) -> Result<Limits> {
    let mut usage = db.ledgers(vec![agent]).await?.remove(&agent).unwrap_or_default().usage;
    usage.advance(Timestamp::now());
    let period = |Volume { events, bytes }, max_events, max_bytes, resets_at| Period {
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
