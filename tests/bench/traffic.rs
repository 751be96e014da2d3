//! Senders that each keep a fixed number of events unacknowledged, and the check of what they sent.

use std::{
    collections::{HashMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use lanyard_agent::Agent;
use lanyard_tests::{pack, within};
use serde::Deserialize;
use tokio::{task::JoinSet, time::interval};

use crate::{
    api::Api,
    nats::{NatsClient, is_acknowledgement},
};

pub const EVENT_NAME: &str = "sample";
/// Where they go in JetStream.
pub const STREAM: &str = "events";
/// MessagePack puts two bytes before a string of this length, which makes 128.
const TEXT_BYTES: usize = 126;
const DIGITS: usize = 10;

/// An event's data, numbered within its sender.
pub struct Payload(Vec<u8>);

impl Payload {
    pub fn new() -> Self {
        let text: String = (0..TEXT_BYTES).map(|_| fastrand::alphanumeric()).collect();
        Self(pack(&text))
    }

    pub fn number(&mut self, mut number: u64) {
        for digit in self.0.iter_mut().rev().take(DIGITS) {
            *digit = b'0' + (number % 10) as u8;
            number /= 10;
        }
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.0[self.0.len() - TEXT_BYTES..]).expect("ASCII")
    }
}

#[derive(Default)]
struct Progress {
    acknowledged: AtomicU64,
    stopping: AtomicBool,
}

impl Progress {
    fn wants_more(&self) -> bool {
        !self.stopping.load(Relaxed)
    }
}

pub struct Traffic {
    progress: Arc<Progress>,
    senders: JoinSet<()>,
}

impl Traffic {
    pub fn to_hub(agents: &[Agent], in_flight: usize) -> Self {
        let progress = Arc::<Progress>::default();
        let senders = agents.iter().map(|agent| emit(agent.clone(), in_flight, progress.clone()));
        Self { senders: senders.collect(), progress }
    }

    /// One agent's events at a steady rate, however long their acknowledgements take.
    pub fn paced(agent: &Agent, per_second: u32) -> Self {
        let progress = Arc::<Progress>::default();
        let sender = tick(agent.clone(), Duration::from_secs(1) / per_second, progress.clone());
        Self { senders: JoinSet::from_iter([sender]), progress }
    }

    pub async fn to_jetstream(mut clients: Vec<NatsClient>, in_flight: usize) -> Self {
        for (index, client) in clients.iter_mut().enumerate() {
            client.subscribe(&format!("acks.{index}")).await;
        }
        let progress = Arc::<Progress>::default();
        let senders = clients.into_iter().enumerate().map(|(index, client)| {
            publish(client, format!("{STREAM}.{index} acks.{index}"), in_flight, progress.clone())
        });
        Self { senders: senders.collect(), progress }
    }

    pub fn acknowledged(&self) -> u64 {
        self.progress.acknowledged.load(Relaxed)
    }

    /// Waits for the events in flight, and returns how many were acknowledged in all.
    pub async fn stop(self) -> u64 {
        self.progress.stopping.store(true, Relaxed);
        within("the last acknowledgements", self.senders.join_all()).await;
        self.progress.acknowledged.load(Relaxed)
    }
}

async fn emit(agent: Agent, in_flight: usize, progress: Arc<Progress>) {
    let (mut payload, mut sent, mut receipts) = (Payload::new(), 0, VecDeque::new());
    loop {
        while receipts.len() < in_flight && progress.wants_more() {
            payload.number(sent);
            receipts.push_back(agent.emit(EVENT_NAME, payload.text()).await.expect("it is queued"));
            sent += 1;
        }
        let Some(oldest) = receipts.pop_front() else { return };
        oldest.acknowledged().await.expect("the hub stores the event");
        progress.acknowledged.fetch_add(1, Relaxed);
    }
}

async fn tick(agent: Agent, period: Duration, progress: Arc<Progress>) {
    let (mut payload, mut sent, mut ticks) = (Payload::new(), 0, interval(period));
    while progress.wants_more() || progress.acknowledged.load(Relaxed) < sent {
        ticks.tick().await;
        if progress.wants_more() {
            payload.number(sent);
            agent.emit(EVENT_NAME, payload.text()).await.expect("it is queued");
            sent += 1;
        }
        progress.acknowledged.store(agent.stats().acknowledged, Relaxed);
    }
}

async fn publish(
    mut client: NatsClient,
    subjects: String,
    in_flight: usize,
    progress: Arc<Progress>,
) {
    let (mut payload, mut sent, mut waiting) = (Payload::new(), 0, 0);
    loop {
        while waiting < in_flight && progress.wants_more() {
            payload.number(sent);
            client.queue(&subjects, &payload.0);
            (sent, waiting) = (sent + 1, waiting + 1);
        }
        if waiting == 0 {
            return;
        }
        let answer = client.message().await;
        assert!(is_acknowledgement(answer), "{}", String::from_utf8_lossy(answer));
        waiting -= 1;
        progress.acknowledged.fetch_add(1, Relaxed);
    }
}

/// Reads every event through the API, and expects exactly the acknowledged ones, each agent's in
/// the order that they were sent.
pub async fn read_back(api: &Api, acknowledged: u64) {
    #[derive(Deserialize)]
    struct Page<'a> {
        #[serde(borrow)]
        items: Vec<Item<'a>>,
        next: &'a str,
    }
    #[derive(Deserialize)]
    struct Item<'a> {
        agent_id: &'a str,
        data: &'a str,
    }

    let (mut counts, mut path) = (HashMap::<String, u64>::new(), "events?limit=1000".to_owned());
    loop {
        let body = api.get_bytes(&path).await;
        let page: Page = serde_json::from_slice(&body).expect("a page of events");
        if page.items.is_empty() {
            break;
        }
        for run in page.items.chunk_by(|a, b| a.agent_id == b.agent_id) {
            let count = counts.entry(run[0].agent_id.into()).or_default();
            for Item { agent_id, data } in run {
                let number = data.get(TEXT_BYTES - DIGITS..).and_then(|it| it.parse().ok());
                assert_eq!(number, Some(*count), "the next event of {agent_id}");
                *count += 1;
            }
        }
        path = format!("events?limit=1000&after={}", page.next);
    }
    assert_eq!(counts.values().sum::<u64>(), acknowledged, "events read back and acknowledged");
}
