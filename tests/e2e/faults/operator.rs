//! What an operator does meanwhile: mints, rotates, freezes and revokes.

use std::{
    future::pending,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures_util::FutureExt;
use lanyard_tests::{Minted, Value, json};
use tokio::time::{sleep, timeout};

use super::{
    agents::Slot,
    batches::{LABEL, Pilot},
    client::Client,
    history::{Entry, History},
    hubs::Hubs,
    plan::{Intervention, Strike},
    sender::Sender,
    workload::Order,
};

/// How many events an agent is told to send as it is being cut off.
const LAST_BURST: u64 = 500;

pub struct Operator<'a> {
    pub sender: Sender<'a>,
    client: Client,
    history: &'a History,
    hubs: &'a Hubs,
    /// Numbers agents' names.
    serial: Arc<AtomicU64>,
}

impl<'a> Operator<'a> {
    pub fn new(client: Client, history: &'a History, hubs: &'a Hubs) -> Self {
        Self {
            sender: Sender::new(client.clone(), history),
            client,
            history,
            hubs,
            serial: Arc::new(AtomicU64::new(1)),
        }
    }

    /// The same operator, who now calls only `node`.
    pub fn through(&self, node: usize) -> Self {
        Self {
            sender: self.sender.through(node),
            client: self.client.only(node),
            serial: self.serial.clone(),
            ..*self
        }
    }

    pub fn pilot(&self) -> Pilot<'_> {
        Pilot { client: &self.client, history: self.history, sender: &self.sender }
    }

    /// Each attempt takes a new name, since the one before may have been minted unheard.
    pub async fn mint(&self) -> Minted {
        let body =
            || json!({"name": format!("agent-{}", self.serial()), "labels": {LABEL.0: LABEL.1}});
        Minted::from_json(&self.client.call(|api| api.post("P/agents", body())).await.json)
    }

    /// Only for an even slot: a credential file has one writer, and in odd slots that is the operator.
    pub async fn rotate_live(&self, slot: &Slot) {
        let path = format!("P/agents/{}/rotate", slot.agent());
        // Another fault may have frozen or revoked the agent.
        self.client.call_or(409, |api| api.post(&path, json!({"live": true}))).await;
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
            Intervention::RotateLive => self.rotate_live(slot).await,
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
