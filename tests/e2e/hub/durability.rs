//! Promises 4 and 6: what is acknowledged stays, and a store that fails is never a verdict.

use lanyard_protocol::CloseCode;
use lanyard_tests::{Frame, Hub, eventually, json};

use super::{connected, numbers, refusal};

#[tokio::test]
async fn nothing_acknowledged_is_lost_or_doubled_through_kills() {
    let (mut hub, web, mut agent) = connected().await;
    let mut acknowledged = 0;
    for round in 1..=6 {
        agent.next = acknowledged + 1;
        while agent.next <= round * 300 {
            agent.send_events("n", &numbers(agent.next..agent.next + 3)).await;
        }
        let Frame::Ack { through, .. } = agent.receive().await else { panic!("expected an ack") };
        acknowledged = through;
        hub.kill();
        hub.restart().await;
        let stored = hub.event_data().await;
        assert!(stored.len() as u64 >= acknowledged);
        assert_eq!(stored, numbers(1..=stored.len() as u64));
        agent = agent.reconnect(hub.url(), &web).await;
    }
    agent.next = acknowledged + 1;
    agent.emit_all("n", &numbers(agent.next..=2000)).await;
    assert_eq!(hub.event_data().await, numbers(1..=2000));
}

/// SQLite by itself would wait for 64 MiB.
#[tokio::test]
async fn sqlite_log_is_copied_into_the_database_and_a_kill_afterwards_loses_nothing() {
    let mut hub = Hub::builder().sqlite().start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let (file, large) = (hub.data_dir().join("lanyard.db"), json!("x".repeat(256 << 10)));
    for _ in 0..32 {
        agent.emit("large", &large).await;
    }
    eventually("the file grows", async || file.metadata().unwrap().len() > 4 << 20).await;
    hub.kill();
    hub.restart().await;
    assert!(hub.event_data().await == vec![large; 32]);
}

#[tokio::test]
async fn acknowledged_result_survives_a_kill() {
    let (mut hub, _, mut agent) = connected().await;
    let id = hub.send_command("web-1", json!({"name": "restart"})).await;
    agent.expect_command().await;
    agent.answer(&id, &json!("done")).await;
    hub.kill();
    hub.restart().await;
    assert_eq!(hub.command(&id).await["result"], "done");
}

#[tokio::test]
async fn shutdown_sends_agents_away_and_ends_waiting_requests() {
    let (mut hub, web, mut agent) = connected().await;
    agent.emit("n", &json!(1)).await;
    let mut stream = hub.get("P/events/stream?tail=0").stream().await;
    hub.begin_stop();
    assert!(agent.expect_bye(CloseCode::RESTARTING).await.is_some());
    drop(agent);
    assert_eq!(stream.next().await.unwrap().kind.as_deref(), Some("problem"));
    hub.process().wait().await.expect(0);

    hub.restart().await;
    assert_eq!(hub.agent("web-1").await["online"], false);
    hub.connect(&web).await;
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
async fn store_that_cannot_be_read_gives_503_not_a_verdict_on_the_credential() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    hub.database().execute("ALTER TABLE credentials RENAME TO away").await;
    refusal(hub.url(), &web.token).await.problem(503, "unavailable");
    hub.database().execute("ALTER TABLE away RENAME TO credentials").await;
    hub.connect(&web).await;
}

#[tokio::test]
async fn event_that_cannot_be_written_is_acknowledged_only_once_it_is() {
    let (hub, _, mut agent) = connected().await;
    hub.database().execute("ALTER TABLE events RENAME TO away").await;
    agent.send_events("n", &numbers(1..=3)).await;
    hub.process().line_with("cannot store").await;
    agent.ping().await;
    hub.database().execute("ALTER TABLE away RENAME TO events").await;
    agent.expect_ack(3).await;
    assert_eq!(hub.event_data().await, numbers(1..=3));
}

#[tokio::test]
async fn database_of_a_later_release_is_left_alone() {
    let hub = Hub::start().await;
    hub.stop().await;
    hub.database().execute("INSERT INTO schema_versions (version) VALUES (999)").await;
    hub.serve().await.fails_with("newer");
}
