//! What the hub remembers of an agent's events: the high-water mark of its stream, what it refused,
//! and the agent's usage.

use std::time::Duration;

use lanyard_protocol::StreamId;
use serde::{Deserialize, Serialize};

use super::usage::Usage;
use crate::base::Timestamp;

/// How far behind its rate an agent may catch up at once, and how far ahead it can be in debt.
const BURST: Duration = Duration::from_secs(1);
const MAX_DEBT: Duration = Duration::from_secs(10);
/// No quota counts a new stream or a run of refusals, yet both are stored. They cost time instead.
pub(crate) const STREAM_COST: Duration = Duration::from_millis(10);
pub(crate) const REFUSAL_COST: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(crate) struct Ledger {
    /// The stream that was written last. The others are parked in a table of their own.
    pub(crate) mark: Mark,
    /// How often the stream has changed.
    pub(crate) switches: i64,
    pub(crate) usage: Usage,
    /// When what the agent has sent so far will have been paid for, in microseconds since 1970.
    pub(crate) paced_until: i64,
}

#[derive(Default)]
pub(crate) struct Mark {
    pub(crate) stream: StreamId,
    /// Every event up to this number is settled.
    pub(crate) through: u64,
    /// The check of that event, unless a node of the first release settled it.
    pub(crate) check: Option<u32>,
    pub(crate) refusals: Vec<Refusal>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Refusal {
    pub(crate) first: u64,
    pub(crate) last: u64,
    pub(crate) why: RefusalReason,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RefusalReason {
    InvalidName,
    EventNotAllowed,
    LimitExceeded,
    OutcomeUnknown,
}

impl RefusalReason {
    /// The code and the reason.
    pub(crate) fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::InvalidName => {
                ("invalid_name", "a name takes 1 to 255 bytes and no control characters")
            }
            Self::EventNotAllowed => {
                ("event_not_allowed", "the agent's policy does not allow this name")
            }
            Self::LimitExceeded => ("limit_exceeded", "a daily or monthly quota is used up"),
            Self::OutcomeUnknown => {
                ("outcome_unknown", "it was sent before, among too many refused events to recall")
            }
        }
    }
}

/// The answer to one batch.
pub(crate) struct Receipt {
    pub(crate) stream: StreamId,
    pub(crate) through: u64,
    pub(crate) refusals: Vec<Refusal>,
    /// How long to wait before storing more, to keep the agent to its share.
    pub(crate) pause: Duration,
}

impl Ledger {
    /// The debt is kept here so that neither a reconnect nor a second connection resets it.
    pub(crate) fn pace(&mut self, cost: Duration, now: Timestamp) -> Duration {
        let micros = |time: Timestamp| time.unix_ms() * 1000;
        let cost = cost.min(BURST + MAX_DEBT).as_micros() as i64;
        self.paced_until =
            (self.paced_until.max(micros(now - BURST)) + cost).min(micros(now + MAX_DEBT));
        Duration::from_micros((self.paced_until - micros(now)).try_into().unwrap_or(0))
    }
}
