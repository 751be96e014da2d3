//! Why the hub ends a connection, as it tells the agent.

use std::time::Duration;

use lanyard_protocol::CloseCode;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Farewell {
    pub(crate) code: CloseCode,
    /// One word, for `bye`, the operator and the metrics.
    pub(crate) reason: &'static str,
    /// A sentence for people, where the word is not enough.
    pub(crate) detail: Option<&'static str>,
    pub(crate) retry_ms: Option<u32>,
}

impl Farewell {
    pub(crate) const BUSY: Self = Self::new(CloseCode::TRY_LATER, "busy");

    pub(crate) const fn new(code: CloseCode, reason: &'static str) -> Self {
        Self { code, reason, detail: None, retry_ms: None }
    }

    pub(crate) const fn malformed(detail: &'static str) -> Self {
        Self { detail: Some(detail), ..Self::new(CloseCode::MALFORMED, "malformed") }
    }

    /// What the agent is told.
    pub(crate) fn explanation(&self) -> String {
        self.detail.map_or(self.reason.to_owned(), |detail| format!("{}: {detail}", self.reason))
    }

    /// For what will pass in a moment, such as a slow store.
    pub(crate) fn retry_soon(self) -> Self {
        self.retry_within(Duration::from_secs(1), Duration::from_secs(5))
    }

    /// Asks the agent to stay away for a random time between `least` and `most`.
    pub(crate) fn retry_within(mut self, least: Duration, most: Duration) -> Self {
        let wait = least + most.saturating_sub(least).mul_f32(fastrand::f32());
        self.retry_ms = Some(wait.as_millis().try_into().unwrap_or(u32::MAX));
        self
    }
}
