//! A command goes only to a free slot, and its last state is true.

use lanyard_protocol::{Additions, CommandRef, CommandResult, Introduction, Message, Slots};
use lanyard_tests::{Frame, Hub, Minted, RawAgent, Value, eventually, json, pack, random};

use super::{connected, numbers};

/// One process of `web-1` that has the addition `slots`.
struct Worker {
    hub: Hub,
    web: Minted,
    instance: [u8; 16],
}

impl Worker {
    async fn new() -> Self {
        let hub = Hub::start().await;
        Self { web: hub.mint("web-1").await, hub, instance: random() }
    }

    async fn connect(&self, slots: u64, holding: &[&str]) -> RawAgent {
        let mut hello = Introduction::new(self.instance);
        (hello.additions, hello.slots) = (Additions::ALL, Some(slots));
        hello.commands = holding.iter().map(|id| id.to_string()).collect();
        RawAgent::connect_as(self.hub.url(), &self.web, hello).await
    }

    async fn send(&self, command: Value) -> String {
        self.hub.send_command("web-1", command).await
    }

    async fn state(&self, id: &str) -> Value {
        let command = self.hub.command(id).await;
        json!([command["state"], command["attempts"]])
    }

    async fn start(&self, agent: &mut RawAgent, id: &str) {
        agent.send(&Message::Started(CommandRef::new(id))).await;
        eventually("its start", async || self.hub.command(id).await["started_at"].is_string())
            .await;
    }
}

fn job() -> Value {
    json!({"name": "job"})
}

async fn cancel(hub: &Hub, id: &str) {
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok();
}

#[tokio::test]
async fn agent_is_sent_no_more_than_it_has_slots_for() {
    let worker = Worker::new().await;
    let ids = [worker.send(job()).await, worker.send(job()).await, worker.send(job()).await];
    let mut agent = worker.connect(1, &[]).await;
    assert_eq!(agent.expect_command().await, ids[0]);
    agent.emit("barrier", &json!(1)).await;
    assert_eq!(worker.state(&ids[1]).await, json!(["queued", 0]));

    agent.answer(&ids[0], &json!(1)).await;
    assert_eq!(agent.expect_command().await, ids[1]);
    agent.send(&Message::Slots(Slots::new(2))).await;
    assert_eq!(agent.expect_command().await, ids[2]);
}

#[tokio::test]
async fn draining_agent_is_sent_nothing_and_what_it_gives_back_is_queued() {
    let mut worker = Worker::new().await;
    let mut agent = worker.connect(8, &[]).await;
    let first = worker.send(job()).await;
    agent.expect_command().await;
    agent.send(&Message::Drain).await;
    assert_eq!(agent.receive().await, Frame::Drain);
    let second = worker.send(job()).await;
    agent.send(&Message::NotStarted(CommandRef::new(&first))).await;
    assert_eq!(agent.receive().await, Frame::ResultAck(first.clone()));
    agent.emit("barrier", &json!(1)).await;
    for id in [&first, &second] {
        assert_eq!(worker.state(id).await, json!(["queued", 0]));
    }

    worker.instance = random();
    let mut next = worker.connect(8, &[]).await;
    assert_eq!([next.expect_command().await, next.expect_command().await], [first, second]);
}

#[tokio::test]
async fn command_that_never_arrived_is_looked_at_afresh() {
    let worker = Worker::new().await;
    let mut agent = worker.connect(8, &[]).await;
    let brief = worker.send(json!({"name": "job", "ttl_seconds": 2})).await;
    let (barred, unwanted) = (worker.send(json!({"name": "wipe"})).await, worker.send(job()).await);
    let (held, wanted) = (worker.send(job()).await, worker.send(job()).await);
    for _ in 0..5 {
        agent.expect_command().await;
    }
    drop(agent);
    worker.hub.wait_offline("web-1").await;
    let clock = worker.send(json!({"name": "job", "ttl_seconds": 2})).await;
    worker.hub.wait_command(&clock, "expired").await;
    let policy = json!({"policy": {"allowed_commands": ["job"]}});
    worker.hub.patch("P/agents/web-1", policy).await.ok();
    cancel(&worker.hub, &unwanted).await;

    let mut agent = worker.connect(8, &[&held]).await;
    assert_eq!(agent.expect_command().await, wanted);
    for (id, state) in [(brief, "expired"), (barred, "cancelled"), (unwanted, "cancelled")] {
        assert_eq!(worker.hub.wait_command(&id, state).await["attempts"], 0);
    }
    for id in [held, wanted] {
        assert_eq!(worker.state(&id).await, json!(["sent", 1]));
    }
}

#[tokio::test]
async fn agent_without_the_addition_is_not_sent_a_barred_command_again() {
    let (hub, web, mut agent) = connected().await;
    let barred = hub.send_command("web-1", json!({"name": "wipe"})).await;
    let wanted = hub.send_command("web-1", job()).await;
    assert_eq!([agent.expect_command().await, agent.expect_command().await], [&*barred, &*wanted]);
    hub.patch("P/agents/web-1", json!({"policy": {"allowed_commands": ["job"]}})).await.ok();

    agent = agent.reconnect(hub.url(), &web).await;
    assert_eq!(agent.expect_command().await, wanted);
    agent.answer(&barred, &json!("it had arrived after all")).await;
    hub.wait_command(&barred, "succeeded").await;
}

#[tokio::test]
async fn cancelling_a_second_attempt_says_nothing_of_the_first() {
    let (hub, web, mut first) = connected().await;
    let id = hub.send_command("web-1", json!({"name": "job", "retry": true})).await;
    first.expect_command().await;
    let mut second = hub.connect(&web).await;
    second.expect_command().await;
    cancel(&hub, &id).await;
    assert_eq!(second.receive().await, Frame::Cancel(id.clone()));
    let mut result = CommandResult::new(&id, b"\xc0", Some("cancelled"));
    result.cancelled = true;
    second.report(result).await;
    assert_eq!(hub.command(&id).await["state"], "interrupted");
}

#[tokio::test]
async fn started_command_that_its_process_has_forgotten_is_not_sent_again() {
    let worker = Worker::new().await;
    let mut agent = worker.connect(8, &[]).await;
    let once = worker.send(job()).await;
    let retried = worker.send(json!({"name": "job", "retry": true})).await;
    for id in [&once, &retried] {
        agent.expect_command().await;
        worker.start(&mut agent, id).await;
    }
    let mut reverted = worker.connect(8, &[]).await;
    assert_eq!(reverted.expect_command().await, retried);
    assert_eq!(worker.state(&once).await, json!(["interrupted", 1]));
    assert_eq!(worker.state(&retried).await, json!(["sent", 2]));
}

/// At this rate the events would outlast the test's patience.
#[tokio::test]
async fn result_does_not_wait_behind_events_that_wait_for_their_rate() {
    let hub = Hub::start().await;
    let web = hub.mint_with(json!({"name": "web-1", "policy": {"events_per_second": 1}})).await;
    let mut agent = hub.connect(&web).await;
    let id = hub.send_command("web-1", job()).await;
    agent.expect_command().await;
    for _ in 0..8 {
        agent.send_events("n", &numbers(0..100)).await;
    }
    agent.send(&Message::Result(CommandResult::new(&id, &pack(&1), None))).await;
    hub.wait_command(&id, "succeeded").await;
    assert!(hub.events().await.len() < 100);
}
