//! Starts rollouts and jobs for a pool, steers each to its end, and records what the hub says of it.

use std::time::Duration;

use fastrand::Rng;
use lanyard_tests::{Api, Value, json, text};
use tokio::time::sleep;

use super::{
    agents::Slot,
    client::{Client, batch, command},
    history::{Batch, Entry, History, Limits, Rules, Steer},
    in_the_end,
    sender::{Sender, work},
    workload::Job,
};

/// Every agent has this label.
pub const LABEL: (&str, &str) = ("role", "worker");
/// How often a rollout is paused at most, and how often retried.
const TIMES: u8 = 2;
const PACE: Duration = Duration::from_millis(40);

/// Only its own pilot looks at a batch or steers it, so the entries about one are in a true order.
pub struct Pilot<'a> {
    pub client: &'a Client,
    pub history: &'a History,
    pub sender: &'a Sender<'a>,
}

impl Pilot<'_> {
    /// Returns once it has ended, and its retries have.
    pub async fn roll_out(&self, slots: &[Slot], rng: &mut Rng) {
        let rules = Rules {
            canary: (rng.u8(..3) == 0).then(|| rng.u64(1..=2)),
            at_once: Some(rng.u64(1..=3)),
            max_failures: (rng.u8(..4) > 0).then(|| rng.u64(0..=1)),
        };
        let failing_eighths = Some(rng.u64(..=3));
        let job = Job { failing_eighths, ..self.sender.job(rng.u64(30..200), true) };
        // An agent that was minted unheard has the label too, and never comes online.
        let targets = match rng.bool() {
            true => json!({"selector": LABEL.0, "online": true, "rollout": rules}),
            false => {
                json!({"agents": Vec::from_iter(slots.iter().map(Slot::agent)), "rollout": rules})
            }
        };
        let mut next = Some(self.launch(&job, Some(rules), targets, rng).await);
        let mut retries = 0;
        while let Some(id) = next {
            next = in_the_end("a rollout to end", self.steer(&id, retries < TIMES, rng)).await;
            retries += 1;
        }
    }

    /// Returns once it has ended.
    pub async fn give_to_the_pool(&self, rng: &mut Rng) {
        let job = self.sender.job(rng.u64(..600), rng.u8(..4) > 0);
        let id = self.launch(&job, None, json!({"selector": LABEL.0, "any": true}), rng).await;
        if rng.u8(..8) == 0 {
            sleep(Duration::from_millis(rng.u64(..100))).await;
            self.ask(&id, Steer::Cancel).await;
        }
        in_the_end("a pool's job to end", async {
            while !self.look(&id, "?wait=5").await.0.has_ended {
                sleep(PACE).await;
            }
        })
        .await;
    }

    /// Returns the batch's id.
    async fn launch(&self, job: &Job, rules: Option<Rules>, to: Value, rng: &mut Rng) -> String {
        let limits = Limits { short_ttl: rng.u8(..6) == 0, short_timeout: false };
        let mut body = work(job, rng.bool(), limits);
        to.as_object().into_iter().flatten().for_each(|(key, value)| body[key] = value.clone());
        self.history.record(Entry::Launching { launch: job.number, limits, rules });
        let key = job.number.to_string();
        let send = |api: &Api| api.post("P/commands", body.clone()).header("idempotency-key", &key);
        let id = text(&self.client.call(send).await.json["batch"]);
        // As a caller does who has lost the answer. The next node in turn takes it.
        if rng.u8(..4) == 0 {
            self.client.call(send).await;
        }
        id
    }

    /// Returns once the batch has ended, with the id of its retry if it has one.
    async fn steer(&self, id: &str, may_retry: bool, rng: &mut Rng) -> Option<String> {
        let (mut pauses, mut query) = (0, String::new());
        loop {
            let (seen, json) = self.look(id, &query).await;
            query = format!("?wait=1&version={}", json["version"]);
            if seen.has_ended {
                if may_retry && rng.u8(..3) == 0 {
                    self.ask(id, Steer::Retry).await;
                }
                return self.look(id, "").await.1["retried_as"].as_str().map(Into::into);
            }
            if seen.state != "running" || seen.count("interrupted") > 0 {
                self.note_members(id).await;
            }
            match (&*seen.state, rng.u8(..24)) {
                ("running", 0) => self.ask(id, Steer::Cancel).await,
                ("running", 1..=4) if pauses < TIMES => {
                    pauses += 1;
                    self.ask(id, Steer::Pause).await;
                }
                ("paused" | "halted", choice) => {
                    // Time for running commands to end, and so to free places in the window.
                    sleep(Duration::from_millis(rng.u64(100..500))).await;
                    self.note_members(id).await;
                    let steer = match choice {
                        0..4 => Steer::Cancel,
                        4..10 if may_retry => Steer::Retry,
                        _ => Steer::Resume,
                    };
                    self.look(id, "").await;
                    self.ask(id, steer).await;
                }
                _ => sleep(PACE).await,
            }
        }
    }

    async fn ask(&self, id: &str, steer: Steer) {
        self.history.record(Entry::Steering { batch: id.into(), steer });
        let path = format!("P/batches/{id}/{}", text(&json!(steer)));
        // It may have ended a moment ago, or an attempt whose answer was lost has done it.
        let reply = self.client.call_or(409, |api| api.request("POST", &path)).await;
        match (reply.status, steer) {
            (409, _) => {}
            (_, Steer::Resume) => self.history.record(Entry::Resumed(batch(&reply.json))),
            _ => self.history.record(Entry::SeenBatch(batch(&reply.json))),
        }
    }

    async fn look(&self, id: &str, query: &str) -> (Batch, Value) {
        let json = self.client.get(&format!("P/batches/{id}{query}")).await.json;
        let seen = batch(&json);
        self.history.record(Entry::SeenBatch(seen.clone()));
        (seen, json)
    }

    async fn note_members(&self, id: &str) {
        let items = self.client.get(&format!("P/commands?batch={id}")).await.items();
        let commands = items.iter().map(command).collect();
        self.history.record(Entry::Members { batch: id.into(), commands });
    }
}
