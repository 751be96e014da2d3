//! Sends to many: their targets, rollouts, steering, and jobs for a pool.

mod pools;
mod rollouts;
mod steering;
mod targets;

use lanyard_protocol::{Additions, CommandResult, Introduction};
use lanyard_tests::{Api, Hub, Minted, RawAgent, Request, Value, eventually, json, random, text};

/// `web-0` and so on, with the label `role=web`.
pub(crate) async fn mint(api: &Api, count: usize) -> Vec<Minted> {
    let mut agents = Vec::new();
    for number in 0..count {
        let agent = json!({"name": format!("web-{number}"), "labels": {"role": "web"}});
        agents.push(api.mint_with(agent).await);
    }
    agents
}

/// A new process that has all additions.
pub(crate) async fn connect(api: &Api, agent: &Minted, slots: u64) -> RawAgent {
    let mut hello = Introduction::new(random());
    (hello.additions, hello.slots) = (Additions::ALL, Some(slots));
    RawAgent::connect_as(api.url(), agent, hello).await
}

/// A hub with so many agents, all connected.
async fn fleet(count: usize) -> (Hub, Vec<RawAgent>) {
    let (hub, mut agents) = (Hub::start().await, Vec::new());
    for agent in mint(&hub, count).await {
        agents.push(connect(&hub, &agent, 1).await);
    }
    (hub, agents)
}

/// Answers the next command, and returns its id.
pub(crate) async fn succeed(agent: &mut RawAgent) -> String {
    let id = agent.expect_command().await;
    agent.answer(&id, &json!("done")).await;
    id
}

pub(crate) async fn fail(agent: &mut RawAgent) {
    let id = agent.expect_command().await;
    agent.report(CommandResult::new(&id, b"\xc0", Some("planted"))).await;
}

/// `deploy` for `role=web`, with these further `fields`.
pub(crate) fn deploy(api: &Api, mut fields: Value) -> Request {
    fields["name"] = "deploy".into();
    if fields.get("agents").is_none() {
        fields["selector"] = "role=web".into();
    }
    api.post("P/commands", fields)
}

pub(crate) struct Batch {
    api: Api,
    pub(crate) id: String,
}

impl Batch {
    pub(crate) async fn send(api: &Api, fields: Value) -> Self {
        Self { api: api.clone(), id: text(&deploy(api, fields).await.expect(201)["batch"]) }
    }

    /// The same one, through another node.
    pub(crate) fn at(&self, api: &Api) -> Self {
        Self { api: api.clone(), id: self.id.clone() }
    }

    pub(crate) fn get(&self, rest: &str) -> Request {
        self.api.get(&format!("P/batches/{}{rest}", self.id))
    }

    pub(crate) fn steer(&self, how: &str) -> Request {
        self.api.request("POST", &format!("P/batches/{}/{how}", self.id))
    }

    async fn retry(&self) -> Self {
        Self { api: self.api.clone(), id: text(&self.steer("retry").await.ok()["id"]) }
    }

    /// Oldest first.
    async fn commands(&self) -> Vec<Value> {
        self.api.all(&format!("P/commands?batch={}", self.id)).await.into_iter().rev().collect()
    }

    /// Waits for this state and these counts, and for all other counts to be 0.
    pub(crate) async fn reaches(&self, state: &str, counts: Value) -> Value {
        let mut batch = Value::Null;
        eventually(&format!("a batch that is {state} with {counts}"), async || {
            batch = self.get("").await.ok();
            let mut present = batch["counts"].as_object().unwrap().clone();
            present.retain(|_, count| count != 0);
            batch["state"] == state && json!(present) == counts
        })
        .await;
        batch
    }
}

/// Returns once the pacer has looked at all that came before: it has finished a later batch.
async fn let_the_pacer_look(api: &Api) {
    let empty = json!({"selector": "nobody", "name": "nothing"});
    let id = text(&api.post("P/commands", empty).await.expect(201)["batch"]);
    assert_eq!(api.get(&format!("P/batches/{id}?wait=30")).await.ok()["state"], "finished");
}
