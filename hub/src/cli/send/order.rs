//! A send that is ready to go.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::options::Options;
use crate::{
    api::{Api, Request},
    failure::{Failure, Result},
    output::Output,
    patience::patiently,
};

/// How long a request whose answer was lost is repeated, under its idempotency key.
const RESEND_FOR: Duration = Duration::from_secs(5);

pub struct Order<'a> {
    pub request: Request<'a>,
    pub options: &'a Options,
    /// The end of the wait for its result.
    pub deadline: Instant,
    pub api: &'a Api,
    pub out: Output,
}

impl Order<'_> {
    /// Makes the request, and has the hub `wait` for the result. Doing so again sends nothing more.
    pub async fn place(&self, wait: Option<Duration>) -> Result<Value> {
        let request = wait.into_iter().fold(self.request.clone(), Request::wait);
        let answer = patiently(Some(Instant::now() + RESEND_FOR), async || request.post().await);
        answer.await.map_err(|failure| match self.options.newer_flags().as_str() {
            "" => failure,
            flags => failure.needing(flags),
        })
    }

    pub fn left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Whether output is shown as it comes.
    pub fn is_live(&self) -> bool {
        self.options.follow || self.out.is_terminal()
    }

    /// Tells somebody who asked to follow that an older hub has only results.
    pub fn excuse(&self, failure: &Failure) {
        if self.options.follow && failure.is_hub_too_old() {
            self.out.hint("This hub is too old for live output. Waiting for the result.");
        }
    }
}
