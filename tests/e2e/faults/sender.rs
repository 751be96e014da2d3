//! Sends commands, and records what the hub says of them.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use fastrand::Rng;
use lanyard_tests::{Api, Value, json};
use tokio::time::sleep;

use super::{
    agents::Slot,
    client::{Client, command},
    history::{Command, Entry, History, Limits},
    in_the_end, output,
    workload::{Job, filler},
};

pub struct Sender<'a> {
    client: Client,
    history: &'a History,
    /// Numbers the jobs.
    serial: Arc<AtomicU64>,
}

impl<'a> Sender<'a> {
    pub fn new(client: Client, history: &'a History) -> Self {
        Self { client, history, serial: Arc::new(AtomicU64::new(1)) }
    }

    /// The same sender, who now calls only `node`.
    pub fn through(&self, node: usize) -> Self {
        Self { client: self.client.only(node), serial: self.serial.clone(), ..*self }
    }

    /// Sends one command of a random sort, and sometimes cancels it.
    pub async fn send_any(&self, slot: &Slot, slow: bool, rng: &mut Rng) {
        let takes_ms = if slow { rng.u64(..2000) } else { rng.u64(..20) };
        let job = self.job(takes_ms, rng.u8(..4) > 0);
        let limits = Limits { short_ttl: rng.u8(..6) == 0, short_timeout: rng.u8(..6) == 0 };
        let retry = rng.bool();
        let cancel_after = (rng.u8(..6) == 0).then(|| Duration::from_millis(rng.u64(..100)));
        if let Some(id) = self.send(slot, &job, retry, limits).await
            && let Some(delay) = cancel_after
        {
            sleep(delay).await;
            self.history.record(Entry::Cancelling { job: job.number });
            let path = format!("P/commands/{id}/cancel");
            // It may have ended a moment ago.
            self.client.call_or(409, |api| api.request("POST", &path)).await;
        }
    }

    /// Sends a command that only a fault could keep from succeeding. Returns its id, unless the
    /// agent has been revoked.
    pub async fn send_plain(&self, slot: &Slot, takes_ms: u64) -> Option<String> {
        self.send(slot, &self.job(takes_ms, true), false, Limits::default()).await
    }

    /// Sends a slow command, and reads its output while it runs.
    pub async fn send_and_follow(&self, slot: &Slot, rng: &mut Rng) {
        let job = self.job(rng.u64(200..1500), true);
        if let Some(id) = self.send(slot, &job, rng.bool(), Limits::default()).await {
            let reading = output::read(&self.client, &id, job.number, true);
            self.history.record(Entry::Followed(in_the_end("output to end", reading).await));
        }
    }

    /// The sooner an interruption is seen, the fewer later faults can pass for its cause.
    pub async fn note_latest(&self) {
        for query in ["limit=20", "limit=20&state=interrupted"] {
            for item in self.client.get(&format!("P/commands?{query}")).await.items() {
                self.note(&item);
            }
        }
    }

    pub async fn wait_for_start(&self, id: &str) {
        while !self.note(&self.client.get(&format!("P/commands/{id}")).await.json).started {
            sleep(Duration::from_millis(20)).await;
        }
    }

    pub async fn wait_for_end(&self, id: &str) -> Command {
        in_the_end("a command to end", async {
            loop {
                let seen =
                    self.note(&self.client.get(&format!("P/commands/{id}?wait=5")).await.json);
                if !["queued", "sent"].contains(&&*seen.state) {
                    return seen;
                }
            }
        })
        .await
    }

    pub async fn wait_for_all_to_end(&self) {
        in_the_end("every command to end", async {
            // One that is handed back goes from the second state to the first.
            for state in ["queued", "sent", "queued", "sent"] {
                let path = format!("P/commands?state={state}&limit=1");
                while !self.client.get(&path).await.items().is_empty() {
                    sleep(Duration::from_millis(100)).await;
                }
            }
        })
        .await;
    }

    /// One in three writes output, and so does any that takes a while.
    pub fn job(&self, takes_ms: u64, succeeds: bool) -> Job {
        let number = self.serial.fetch_add(1, Ordering::Relaxed);
        let lines = if number.is_multiple_of(3) || takes_ms > 100 { 2 + takes_ms / 100 } else { 0 };
        Job { number, takes_ms, succeeds, filler: filler(number), lines, failing_eighths: None }
    }

    async fn send(&self, slot: &Slot, job: &Job, retry: bool, limits: Limits) -> Option<String> {
        let body = work(job, retry, limits);
        let (path, key) = (format!("P/agents/{}/commands", slot.agent()), job.number.to_string());
        self.history.record(Entry::Sending { job: job.number, limits });
        let send = |api: &Api| api.post(&path, body.clone()).header("idempotency-key", &key);
        // The agent may have been revoked a moment ago.
        let sent = self.client.call_or(409, send).await;
        (sent.status != 409).then(|| self.note(&sent.json).id)
    }

    fn note(&self, json: &Value) -> Command {
        let seen = command(json);
        self.history.record(Entry::Seen(seen.clone()));
        seen
    }
}

/// The body of a request that sends `job`.
pub fn work(job: &Job, retry: bool, limits: Limits) -> Value {
    // Otherwise far off, so that a command which is stuck stays stuck and shows.
    let seconds = |short| if short { 1 } else { 3600 };
    json!({
        "name": "work", "args": job, "retry": retry,
        "ttl_seconds": seconds(limits.short_ttl),
        "timeout_seconds": seconds(limits.short_timeout),
    })
}
