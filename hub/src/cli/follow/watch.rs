//! Waiting for a batch.

use std::time::{Duration, Instant};

use crate::{
    api::Api, batch::Batch, failure::Result, output::Output, patience::patiently, table::count,
};

/// Between requests that end at any change.
const PACE: Duration = Duration::from_millis(100);
/// Beyond its time-out, for the hub to give up on a command whose agent has vanished.
const GRACE: Duration = Duration::from_secs(60);

/// A batch, kept up to date until it is at rest or the wait is over.
pub struct Watch<'a> {
    pub batch: Batch,
    api: &'a Api,
    out: Output,
    pub deadline: Instant,
    asked_at: Instant,
    /// When to stop waiting for what a stopped batch left running.
    given_up_at: Option<Instant>,
    has_explained_wait: bool,
}

impl<'a> Watch<'a> {
    pub fn new(batch: Batch, deadline: Instant, api: &'a Api, out: Output) -> Self {
        let asked_at = Instant::now();
        Self { batch, api, out, deadline, asked_at, given_up_at: None, has_explained_wait: false }
    }

    pub async fn start(id: &str, deadline: Instant, api: &'a Api, out: Output) -> Result<Self> {
        let batch = patiently(Some(deadline), async || Batch::get(id, api).await).await;
        Ok(Self::new(batch.map_err(|failure| failure.about(id))?, deadline, api, out))
    }

    pub fn is_over(&self) -> bool {
        self.batch.is_at_rest() || Instant::now() >= self.end()
    }

    /// Waits until it is over.
    pub async fn settle(mut self) -> Result<Batch> {
        while !self.is_over() {
            self.poll(self.batch.state() != "running").await?;
        }
        Ok(self.batch)
    }

    /// Waits for any change, or for a while.
    pub async fn change(&mut self) -> Result {
        self.poll(true).await
    }

    fn end(&self) -> Instant {
        self.given_up_at.map_or(self.deadline, |time| time.min(self.deadline))
    }

    async fn poll(&mut self, ends_at_any_change: bool) -> Result {
        if self.batch.state() != "running" && self.given_up_at.is_none() {
            let timeout = self.batch.0["timeout_seconds"].as_u64().unwrap_or(0);
            let timeout = Duration::from_secs(timeout.min(u32::MAX.into()));
            self.given_up_at = Some(Instant::now() + timeout + GRACE);
            if let running @ 1.. = self.batch.counts().of("sent") {
                let (id, state) = (self.batch.id(), self.batch.state());
                let running = count(running, "command");
                self.out.hint(&format!("{id} is {state}. Waiting for {running} still running."));
            }
        }
        tokio::time::sleep_until((self.asked_at + PACE).into()).await;
        self.asked_at = Instant::now();
        let (id, end, version) = (self.batch.id(), self.end(), self.batch.0["version"].as_u64());
        let request = self.api.project(&["batches", &id]);
        let request = request.query("version", version.filter(|_| ends_at_any_change));
        let left = || end.saturating_duration_since(Instant::now());
        match patiently(Some(end), async || request.clone().wait(left()).get().await).await {
            // The exit code for that would invite sending it again.
            Err(failure) if failure.code() == Some("rate_limited") => return Ok(()),
            answer => self.batch = Batch(answer.map_err(|failure| failure.about(&id))?),
        }
        if self.batch.state() == "running" {
            self.given_up_at = None;
            if self.batch.0["version"].as_u64() == version && !self.is_over() {
                self.explain_wait();
            }
        }
        Ok(())
    }

    fn explain_wait(&mut self) {
        let counts = self.batch.counts();
        if let (0, queued @ 1..) = (counts.of("sent"), counts.of("queued"))
            && !std::mem::replace(&mut self.has_explained_wait, true)
        {
            self.out.hint(&format!(
                "Waiting for {} that cannot take it now: offline, frozen or busy. `send --online` \
                 leaves out those that are offline.",
                count(queued, "agent")
            ));
        }
    }
}
