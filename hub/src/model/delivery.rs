//! One message on its way to one webhook, and when it is tried again.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::key::Key;
use crate::base::Timestamp;

pub(crate) const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 86_400);
/// After the first failure, the second and so on; the last one repeats.
const RETRY_SECONDS: [u64; 7] = [1, 5, 30, 120, 600, 1800, 3600];

#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct Delivery {
    /// The request's `webhook-id`.
    pub(crate) id: String,
    pub(crate) r#type: String,
    pub(crate) state: DeliveryState,
    pub(crate) attempts: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) last_attempt_at: Option<Timestamp>,
    pub(crate) next_attempt_at: Option<Timestamp>,
    /// The receiver's HTTP status, if it answered.
    pub(crate) last_status: Option<i64>,
    pub(crate) last_error: Option<String>,
    #[serde(skip)]
    pub(crate) key: Key<Delivery>,
    #[serde(skip)]
    pub(crate) give_up_at: Timestamp,
    #[serde(skip)]
    pub(crate) bytes: i64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DeliveryState {
    Pending,
    Delivered,
    Failed,
}

impl DeliveryState {
    pub(crate) const ALL: [Self; 3] = [Self::Pending, Self::Delivered, Self::Failed];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Delivered => "delivered",
            Self::Failed => "failed",
        }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|state| state.as_str() == text)
    }
}

impl Delivery {
    /// Notes an attempt, which succeeded unless there is an `error`.
    pub(crate) fn attempted(&mut self, status: Option<u16>, error: Option<String>) {
        let now = Timestamp::now();
        let pause = RETRY_SECONDS[(self.attempts as usize).min(RETRY_SECONDS.len() - 1)];
        let next = now + Duration::from_secs(pause).mul_f64(1.0 + fastrand::f64() / 10.0);
        (self.state, self.next_attempt_at) = match error {
            None => (DeliveryState::Delivered, None),
            Some(_) if next >= self.give_up_at => (DeliveryState::Failed, None),
            Some(_) => (DeliveryState::Pending, Some(next)),
        };
        self.attempts += 1;
        (self.last_attempt_at, self.last_status, self.last_error) =
            (Some(now), status.map(i64::from), error);
    }
}
