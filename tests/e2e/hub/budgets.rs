//! What one agent or one send can make the hub store.

use lanyard_tests::{Frame, Hub, Value, eventually, json, pack, random, text};

async fn command_bytes(hub: &Hub) -> i64 {
    hub.database().number("SELECT CAST(SUM(bytes) AS BIGINT) FROM command_bytes").await
}

#[tokio::test]
async fn arguments_of_a_batch_are_stored_once_and_go_with_its_last_command() {
    let mut hub = Hub::start().await;
    let mut agents = Vec::new();
    for number in 0..20 {
        let agent = json!({"name": format!("web-{number}"), "labels": {"role": "web"}});
        agents.push(hub.mint_with(agent).await);
    }
    let (args, mut live) = (json!("x".repeat(100_000)), hub.connect(&agents[0]).await);
    let send = json!({"selector": "role=web", "name": "deploy", "args": args});
    hub.post("P/commands", send).await.expect(201);
    let stored = "SELECT CAST((SELECT SUM(length(args)) FROM commands)
        + (SELECT SUM(length(args)) FROM shared_args) AS BIGINT)";
    assert!(hub.database().number(stored).await < 101_000);

    for agent in [&mut live, &mut hub.connect(&agents[1]).await] {
        let Frame::Command { id, args: sent, .. } = agent.receive().await else { panic!() };
        assert!(sent == args && hub.command(&id).await["args"] == args);
        agent.answer(&id, &json!(1)).await;
    }
    for command in hub.all("P/commands?state=queued").await {
        hub.request("POST", &format!("P/commands/{}/cancel", text(&command["id"]))).await.ok();
    }
    // The batch keeps a copy, to be retried with.
    assert!((200_000..220_000).contains(&command_bytes(&hub).await));

    hub.set_args(&["--command-retention", "1s"]);
    hub.restart().await;
    eventually("all to be deleted", async || command_bytes(&hub).await == 0).await;
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM shared_args").await, 0);
}

#[tokio::test]
async fn oldest_ended_commands_go_once_they_are_over_their_budget() {
    let hub = Hub::with(&["--command-max-bytes", "250KiB"]).await;
    hub.mint("idle").await;
    let open = hub.send_command("idle", json!({"name": "big", "args": "x".repeat(300_000)})).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let mut ids = Vec::new();
    for _ in 0..5 {
        ids.push(hub.send_command("web-1", json!({"name": "dump"})).await);
        let id = agent.expect_command().await;
        agent.answer(&id, &json!("x".repeat(100_000))).await;
    }
    let kept =
        async || Vec::from_iter(hub.all("P/commands").await.iter().map(|it| text(&it["id"])));
    eventually("three to go", async || kept().await == [&*ids[4], &*ids[3], &*open]).await;
}

#[tokio::test]
async fn streams_of_refusals_are_paced_and_kept_short() {
    const STREAMS: usize = 24;
    let hub = Hub::start().await;
    let web = hub.mint_with(json!({"name": "web-1", "policy": {"allowed_events": ["ok"]}})).await;
    let mut agent = hub.connect(&web).await;
    // Each has another reason than the one before it, and so is a run of its own.
    let events = Vec::from_iter((0..200).map(|n| (["barred", ""][n % 2], pack(&Value::Null))));
    let began = jiff::Timestamp::now().as_microsecond();
    for _ in 0..STREAMS {
        agent.stream = random();
        let frame = agent.seal_events(1, &events);
        agent.socket.send(frame).await;
        while !matches!(agent.receive().await, Frame::Ack { through: 200, .. }) {}
    }
    let long = "SELECT COUNT(*) FROM streams WHERE length(refusals) > 256";
    assert_eq!(hub.database().number(long).await, 16);
    // 50 ms for each stream, less the second that an agent may use at once.
    let paid_for = hub.database().number("SELECT paced_until FROM ledgers").await;
    assert!(paid_for >= began + 50_000 * STREAMS as i64 - 1_001_000);
}

/// The formula is that of docs/limits.md.
#[tokio::test]
async fn quotas_of_events_and_bytes_together_bound_an_agents_part_of_the_log() {
    let hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let long = ["a", "b"].map(|letter| letter.repeat(255));
    for names in [["a", "b"], [&long[0], &long[1]]] {
        let events = Vec::from_iter((0..100).map(|n| (names[n % 2], pack(&0))));
        let frame = agent.seal_events(agent.next, &events);
        agent.socket.send(frame).await;
        agent.next += 100;
        agent.expect_ack(agent.next - 1).await;
        let charged =
            hub.database().number("SELECT 2 * day_bytes + 205 * day_events FROM ledgers").await;
        assert!(hub.database().number("SELECT bytes FROM event_log").await <= charged);
    }
}
