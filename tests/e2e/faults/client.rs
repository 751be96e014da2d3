//! Calls to hubs that may be down, and their answers as the history keeps them.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use jiff::Timestamp;
use lanyard_tests::{Api, Reply, Request, Value, text};
use serde::Deserialize;

use super::{
    history::{Batch, Command, Entry, History, View},
    in_the_end,
    workload::Job,
};

/// Goes round the nodes.
#[derive(Clone)]
pub struct Client {
    /// Each with its number in the cluster.
    nodes: Vec<(usize, Api)>,
    turn: Arc<AtomicUsize>,
    history: Arc<History>,
}

impl Client {
    pub fn new(nodes: Vec<Api>, history: Arc<History>) -> Self {
        Self { nodes: nodes.into_iter().enumerate().collect(), turn: Arc::default(), history }
    }

    pub fn avoiding(&self, node: usize) -> Self {
        let mut client = self.clone();
        client.nodes.retain(|(number, _)| *number != node);
        client
    }

    pub fn only(&self, node: usize) -> Self {
        let mut client = self.clone();
        client.nodes.retain(|(number, _)| *number == node);
        client
    }

    /// Repeats `request` until some node answers it with a success.
    pub async fn call(&self, request: impl Fn(&Api) -> Request) -> Reply {
        self.call_or(200, request).await
    }

    /// The same, for a request to which `status` is a fair answer too.
    pub async fn call_or(&self, status: u16, request: impl Fn(&Api) -> Request) -> Reply {
        in_the_end("a hub to answer", async {
            loop {
                let (_, node) =
                    &self.nodes[self.turn.fetch_add(1, Ordering::Relaxed) % self.nodes.len()];
                match request(node).try_send().await {
                    Ok(reply) if reply.status < 300 || reply.status == status => return reply,
                    Ok(Reply { status: 503, .. }) | Err(_) => {}
                    Ok(Reply { status, text: body, .. }) => {
                        self.history.record(Entry::Refused { status, body });
                    }
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        })
        .await
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.call(|api| api.get(path)).await
    }

    /// Every item of a list that is at rest.
    pub async fn all(&self, path: &str) -> Vec<Value> {
        let (mut items, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{path}?limit=1000{after}")).await;
            items.extend(page.items());
            let Some(next) = page.json["next"].as_str() else { return items };
            after = format!("&after={next}");
        }
    }

    pub async fn view(&self, agent: &str) -> View {
        let events = self.get(&format!("P/events?agent={agent}&tail=1&limit=1")).await.items();
        let commands = self.get(&format!("P/commands?agent={agent}&limit=50")).await.items();
        let agent = self.get(&format!("P/agents/{agent}")).await.json;
        View {
            cut_off_at: time(&agent["revoked_at"]).or(time(&agent["frozen_at"])),
            last_event_at: events.first().and_then(|event| time(&event["received_at"])),
            last_event: events.first().map(|event| text(&event["cursor"])),
            commands: commands.iter().map(command).collect(),
        }
    }
}

pub fn command(json: &Value) -> Command {
    let number = |value: &Value| value.as_u64().unwrap_or_else(|| panic!("a command: {json}"));
    let (id, job) = (text(&json["id"]), Job::deserialize(&json["args"]).expect("a job"));
    Command {
        job: job.number_for(&id),
        id,
        batch: json["batch"].as_str().map(Into::into),
        sent_at: time(&json["sent_at"]),
        agent: text(&json["agent_id"]),
        retry: json["retry"] == true,
        state: text(&json["state"]),
        attempts: number(&json["attempts"]) as u32,
        started: json["started_at"].is_string(),
        answer: serde_json::from_value(json["result"].clone()).unwrap_or(None),
    }
}

pub fn batch(json: &Value) -> Batch {
    let number = |value: &Value| value.as_u64().unwrap_or_else(|| panic!("a batch: {json}"));
    let mut counts = BTreeMap::deserialize(&json["counts"]).expect("counts");
    counts.retain(|_, count| *count > 0);
    Batch {
        id: text(&json["id"]),
        launch: number(&json["args"]["number"]),
        retry_of: json["retry_of"].as_str().map(Into::into),
        state: text(&json["state"]),
        total: number(&json["total"]),
        counts,
        stopped_at: time(&json["stopped_at"]),
        has_ended: json["finished_at"].is_string(),
    }
}

impl Batch {
    pub fn count(&self, state: &str) -> u64 {
        self.counts.get(state).copied().unwrap_or(0)
    }

    pub fn failures(&self) -> u64 {
        self.count("failed") + self.count("interrupted")
    }
}

fn time(value: &Value) -> Option<i64> {
    Some(value.as_str()?.parse::<Timestamp>().ok()?.as_millisecond())
}
