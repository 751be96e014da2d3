//! What an operator does meanwhile: sends commands, rotates, freezes and revokes.

use std::{
    future::pending,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use fastrand::Rng;
use futures_util::FutureExt;
use lanyard_tests::{Api, Minted, Value, json, text};
use tokio::time::{sleep, timeout};

use super::{
    agents::Slot,
    client::{Client, command},
    history::{Entry, History},
    hubs::Hubs,
    in_the_end,
    plan::{Intervention, Strike},
    workload::{Job, Order, filler},
};

/// How many events an agent is told to send as it is being cut off.
const LAST_BURST: u64 = 500;

pub struct Operator<'a> {
    client: Client,
    history: &'a History,
    hubs: &'a Hubs,
    /// Numbers jobs and agents' names.
    serial: Arc<AtomicU64>,
}

impl<'a> Operator<'a> {
    pub fn new(client: Client, history: &'a History, hubs: &'a Hubs) -> Self {
        Self { client, history, hubs, serial: Arc::new(AtomicU64::new(1)) }
    }

    /// The same operator, who now calls only `node`.
    pub fn through(&self, node: usize) -> Self {
        Self { client: self.client.only(node), serial: self.serial.clone(), ..*self }
    }

    /// Each attempt takes a new name, since the one before may have been minted unheard.
    pub async fn mint(&self) -> Minted {
        let body = || json!({"name": format!("agent-{}", self.serial())});
        Minted::from_json(&self.client.call(|api| api.post("P/agents", body())).await.json)
    }

    /// Sends one command of a random sort, and sometimes cancels it.
    pub async fn send_command(&self, slot: &Slot, slow: bool, rng: &mut Rng) {
        let number = self.serial();
        let takes_ms = if slow { rng.u64(..2000) } else { rng.u64(..20) };
        let job = Job { number, takes_ms, succeeds: rng.u8(..4) > 0, filler: filler(number) };
        // Otherwise far off, so that a command which is stuck stays stuck and shows.
        let mut limit = || if rng.u8(..6) == 0 { 1 } else { 3600 };
        let (ttl, time) = (limit(), limit());
        let body = json!({
            "name": "work", "args": job, "retry": rng.bool(),
            "ttl_seconds": ttl, "timeout_seconds": time,
        });
        let cancel_after = (rng.u8(..6) == 0).then(|| Duration::from_millis(rng.u64(..100)));

        let path = format!("P/agents/{}/commands", slot.agent());
        let key = number.to_string();
        // The agent may have been revoked a moment ago.
        let send = |api: &Api| api.post(&path, body.clone()).header("idempotency-key", &key);
        let sent = self.client.call_or(409, send).await;
        if sent.status == 409 {
            return;
        }
        self.history.record(Entry::Seen(command(&sent.json)));
        if let Some(delay) = cancel_after {
            sleep(delay).await;
            self.history.record(Entry::Cancelling { job: number });
            let path = format!("P/commands/{}/cancel", text(&sent.json["id"]));
            // It may have ended a moment ago.
            self.client.call_or(409, |api| api.request("POST", &path)).await;
        }
    }

    /// Sends a command that nothing should keep from succeeding, and returns its id.
    pub async fn send_plain_command(&self, slot: &Slot, takes_ms: u64) -> String {
        let number = self.serial();
        let job = Job { number, takes_ms, succeeds: true, filler: filler(number) };
        let body = json!({"name": "work", "args": job, "timeout_seconds": 3600});
        let (path, key) = (format!("P/agents/{}/commands", slot.agent()), number.to_string());
        let send = |api: &Api| api.post(&path, body.clone()).header("idempotency-key", &key);
        let sent = command(&self.client.call(send).await.json);
        self.history.record(Entry::Seen(sent.clone()));
        sent.id
    }

    pub async fn note_latest_commands(&self) {
        for item in self.client.get("P/commands?limit=20").await.items() {
            self.history.record(Entry::Seen(command(&item)));
        }
    }

    pub async fn wait_for_commands_to_end(&self) {
        in_the_end("every command to end", async {
            for state in ["queued", "sent"] {
                let path = format!("P/commands?state={state}&limit=1");
                while !self.client.get(&path).await.items().is_empty() {
                    sleep(Duration::from_millis(100)).await;
                }
            }
        })
        .await;
    }

    pub async fn intervene(&self, what: Intervention, strike: Strike, slots: &[Slot]) {
        // A credential file has one writer: the agent in even slots, and the operator in odd ones.
        let slot = &slots[match what {
            Intervention::RotateLive => strike.slot & !1,
            Intervention::RotateByHand { .. } => strike.slot | 1,
            _ => strike.slot,
        }];
        let agent = slot.agent();
        let post = async |action: &str, body: Value| {
            let path = format!("P/agents/{agent}/{action}");
            self.client.call(|api| api.post(&path, body.clone())).await
        };
        match what {
            Intervention::RotateLive => drop(post("rotate", json!({"live": true})).await),
            Intervention::RotateByHand { grace_seconds } => {
                self.history.record(Entry::Rotating { agent: agent.clone() });
                let rotated = post("rotate", json!({"grace_seconds": grace_seconds})).await;
                sleep(strike.lasts / 2).await;
                slot.install(&Minted::from_json(&rotated.json));
                self.history.record(Entry::Rotated { agent });
            }
            Intervention::Freeze { unheard } => {
                self.cut_off(slot, unheard, "POST", &format!("P/agents/{agent}/freeze")).await;
                sleep(strike.lasts).await;
                self.note_still_cut_off(&agent).await;
                post("unfreeze", json!({})).await;
            }
            Intervention::Revoke { unheard } => self.revoke(slot, unheard).await,
        }
    }

    /// Returns once the agent has stopped, and another has its slot.
    pub async fn revoke(&self, slot: &Slot, unheard: bool) {
        let agent = slot.agent();
        self.history.record(Entry::Revoking { agent: agent.clone() });
        self.cut_off(slot, unheard, "DELETE", &format!("P/agents/{agent}")).await;
        slot.replace(&self.mint().await).await;
        self.note_still_cut_off(&agent).await;
    }

    /// Makes the call while the agent is sending. If `unheard`, its node sleeps through the call,
    /// and wakes with the agent's frames in its socket and no news of it.
    async fn cut_off(&self, slot: &Slot, unheard: bool, method: &str, path: &str) {
        let agent = slot.agent();
        let online = async {
            while self.client.get(&format!("P/agents/{agent}")).await.json["online"] != true {
                sleep(Duration::from_millis(50)).await;
            }
        };
        // It only makes the fault sharper, so an agent that stays away is cut off all the same.
        let _ = timeout(Duration::from_secs(2), online).await;
        let node = slot.node();
        let (paused, client) = match unheard {
            true => (Some(self.hubs.nodes[node].hub.lock().await), &self.client.avoiding(node)),
            false => (None, &self.client),
        };
        paused.iter().for_each(|hub| hub.pause());
        slot.order(&Order::Emit(LAST_BURST));
        sleep(Duration::from_millis(30)).await;
        let keep_sending = async {
            loop {
                slot.order(&Order::Emit(1));
                sleep(Duration::from_millis(2)).await;
            }
        };
        tokio::select! {
            _ = client.call(|api| api.request(method, path)) => {}
            _ = timeout(Duration::from_secs(1), keep_sending).then(|_| pending::<()>()) => {}
        }
        self.history.record(Entry::CutOff { view: client.view(&agent).await, agent });
        paused.iter().for_each(|hub| hub.resume());
    }

    async fn note_still_cut_off(&self, agent: &str) {
        let view = self.client.view(agent).await;
        self.history.record(Entry::StillCutOff { agent: agent.into(), view });
    }

    fn serial(&self) -> u64 {
        self.serial.fetch_add(1, Ordering::Relaxed)
    }
}
