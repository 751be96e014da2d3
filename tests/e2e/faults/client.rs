//! Calls to hubs that may be down, and their answers as the history keeps them.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use jiff::Timestamp;
use lanyard_tests::{Api, Reply, Request, Value, text};

use super::{
    history::{Command, Entry, History, View},
    in_the_end,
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

    pub async fn view(&self, agent: &str) -> View {
        let events = self.get(&format!("P/events?agent={agent}&tail=1&limit=1")).await.items();
        let commands = self.get(&format!("P/commands?agent={agent}&limit=50")).await.items();
        let agent = self.get(&format!("P/agents/{agent}")).await.json;
        let time =
            |value: &Value| Some(value.as_str()?.parse::<Timestamp>().ok()?.as_millisecond());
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
    Command {
        id: text(&json["id"]),
        job: number(&json["args"]["number"]),
        agent: text(&json["agent_id"]),
        retry: json["retry"] == true,
        state: text(&json["state"]),
        attempts: number(&json["attempts"]) as u32,
        started: json["started_at"].is_string(),
        answer: serde_json::from_value(json["result"].clone()).unwrap_or(None),
    }
}
