//! Queues, retries, and receivers that fail.

use lanyard_tests::{Database, Hub, Program, Value, eventually, json};

use super::{Hook, event_numbers, numbers, start, verify, wait_until};
use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

#[tokio::test]
async fn a_backlog_of_events_waits_in_the_log_and_none_is_dropped() {
    let (hub, receiver, hook) = start(json!({"event_names": ["*"]})).await;
    hook.pause(&hub, true).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    for first in (0..3000).step_by(500) {
        agent.emit_all("tick", &numbers(first..first + 500)).await;
    }
    let paused = wait_until(&hub, &hook.path, |it| it["pending"].as_u64() >= Some(2000)).await;
    assert!(paused["pending"].as_u64() < Some(3000) && receiver.requests().is_empty(), "{paused}");
    hook.pause(&hub, false).await;
    for count in [1000, 2000] {
        receiver.wait(count).await;
    }
    assert_eq!(event_numbers(&receiver.wait(3000).await), Vec::from_iter(0..3000));
    assert_eq!(hook.drained(&hub).await["dropped"], 0);
    let history = format!("{}/deliveries", hook.path);
    eventually("the history to be trimmed", async || hub.all(&history).await.len() == 1000).await;
}

#[tokio::test]
async fn a_refused_message_is_tried_again_under_the_same_id() {
    let (hub, receiver, hook) = start(json!({})).await;
    receiver.answer("500 Oops");
    let delivery = hook.test(&hub).await;
    let failing = wait_until(&hub, &delivery, |it| it["attempts"] != 0).await;
    assert_eq!((&failing["state"], &failing["last_status"]), (&json!("pending"), &json!(500)));
    let webhook = hub.get(&hook.path).await.ok();
    assert_eq!((&webhook["status"], &webhook["pending"]), (&json!("failing"), &json!(1)));

    receiver.answer("204 No Content");
    let delivered = wait_until(&hub, &delivery, |it| it["state"] == "delivered").await;
    let requests = receiver.requests();
    assert_eq!(delivered["attempts"], requests.len());
    assert!(requests.iter().all(|it| delivered["id"] == it.id() && it.body == requests[0].body));
    let webhook = hook.drained(&hub).await;
    assert_eq!((&webhook["status"], &webhook["last_error"]), (&json!("active"), &Value::Null));
    hub.post(&format!("{delivery}/retry"), json!({})).await.problem(409, "conflict");
}

#[tokio::test]
async fn a_delivery_that_ran_out_of_time_can_be_retried_by_hand() {
    let (hub, receiver, hook) = start(json!({})).await;
    hook.pause(&hub, true).await;
    receiver.answer("503 Busy");
    let delivery = hook.test(&hub).await;
    hub.database().execute("UPDATE deliveries SET give_up_at = 1").await;
    hook.pause(&hub, false).await;
    wait_until(&hub, &delivery, |it| it["state"] == "failed").await;
    assert_eq!(hub.get(&format!("{}/deliveries?state=failed", hook.path)).await.items().len(), 1);
    hook.drained(&hub).await;

    receiver.answer("200 OK");
    hub.post(&format!("{delivery}/retry"), json!({})).await.expect(202);
    wait_until(&hub, &delivery, |it| it["state"] == "delivered").await;
    hook.drained(&hub).await;
}

#[tokio::test]
async fn a_crash_loses_neither_queued_messages_nor_those_in_flight() {
    let (mut hub, receiver, hook) =
        start(json!({"types": ["agent.revoked"], "event_names": ["tick"]})).await;
    receiver.hold();
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    agent.emit("tick", &json!(0)).await;
    let in_flight = receiver.wait(1).await.remove(0);
    agent.emit_all("tick", &numbers(1..50)).await;
    hub.revoke("web-1").await;
    hub.kill();
    receiver.answer("200 OK");
    hub.restart().await;

    receiver.wait_for("agent.revoked").await;
    eventually("every event", async || event_numbers(&receiver.requests()).len() >= 50).await;
    hook.drained(&hub).await;
    let requests = receiver.requests();
    assert_eq!(event_numbers(&requests), Vec::from_iter(0..50));
    assert!(
        requests[1..].iter().any(|it| it.id() == in_flight.id()),
        "an unanswered one is repeated"
    );
}

#[tokio::test]
async fn a_receiver_that_hangs_delays_no_agent_and_no_other_webhook() {
    let (hub, slow, hook) = start(json!({"types": ["*"], "event_names": ["*"]})).await;
    slow.hold();
    let quick = Receiver::start().await;
    Hook::add(&hub, &quick.url, json!({"event_names": ["*"]})).await;
    let web = hub.mint("web-1").await;
    slow.wait(1).await;

    let mut agent = hub.connect(&web).await;
    agent.emit_all("tick", &numbers(0..100)).await;
    let id = hub.send_command("web-1", json!({"name": "ping"})).await;
    agent.expect_command().await;
    agent.answer(&id, &json!("pong")).await;
    assert_eq!(event_numbers(&quick.wait(100).await).len(), 100);

    let webhook = wait_until(&hub, &hook.path, |it| it["status"] == "failing").await;
    assert_eq!(webhook["last_error"], "no answer within 10 seconds");
    slow.answer("200 OK");
    hook.drained(&hub).await;
    assert_eq!(event_numbers(&slow.requests()).len(), 100);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_share_the_work_and_take_over_from_a_dead_one() {
    let first =
        Hub::builder().args(ALLOW_LOOPBACK).database(Database::postgres().await).start().await;
    let receiver = Receiver::start().await;
    let hook = Hook::add(&first, &receiver.url, json!({"event_names": ["tick"]})).await;
    // The only node is in the middle of a round when it dies.
    receiver.hold();
    let delivery = hook.test(&first).await;
    receiver.wait(1).await;
    first.kill();
    receiver.answer("200 OK");
    let (second, third) = tokio::join!(first.node().start(), first.node().start());
    wait_until(&second, &delivery, |it| it["state"] == "delivered").await;
    assert_eq!(receiver.requests().len(), 2);

    let mut a = second.connect(&second.mint("a").await).await;
    let mut b = third.connect(&third.mint("b").await).await;
    for first in (0..400).step_by(20) {
        let (low, high) = (numbers(first..first + 10), numbers(first + 10..first + 20));
        tokio::join!(a.emit_all("tick", &low), b.emit_all("tick", &high));
    }
    receiver.wait(402).await;
    hook.drained(&third).await;
    let requests = receiver.requests();
    assert_eq!((event_numbers(&requests), requests.len()), (Vec::from_iter(0..400), 402));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_wakes_from_a_stall_does_not_undo_what_another_delivered() {
    let first =
        Hub::builder().args(ALLOW_LOOPBACK).database(Database::postgres().await).start().await;
    let receiver = Receiver::start().await;
    let hook = Hook::add(&first, &receiver.url, json!({"types": ["agent.disconnected"]})).await;
    let _agent = first.connect(&first.mint("web-1").await).await;
    receiver.hold();
    let delivery = hook.test(&first).await;
    receiver.wait(1).await;
    first.pause();
    receiver.answer("500 Oops");
    eventually("the refusal to be sent", async || receiver.answered() == 1).await;
    receiver.answer("200 OK");

    let second = first.node().start().await;
    assert_eq!(receiver.wait_for("agent.disconnected").await["reason"], "node_lost");
    let delivered = wait_until(&second, &delivery, |it| it["state"] == "delivered").await;
    hook.drained(&second).await;
    second.stop().await;
    first.resume();
    // Its next round starts only once it has stored the outcome of the old one.
    wait_until(&first, &hook.test(&first).await, |it| it["state"] == "delivered").await;
    assert_eq!(first.get(&delivery).await.ok(), delivered);
    assert_eq!(hook.drained(&first).await["status"], "active");
    assert_eq!(receiver.requests().len(), 4);
}

#[tokio::test]
#[ignore = "needs PostgreSQL, and Python with standardwebhooks"]
async fn a_move_to_postgres_carries_the_secret_the_queue_and_the_place_in_the_log() {
    let mut hub = Hub::builder().sqlite().args(ALLOW_LOOPBACK).start().await;
    let receiver = Receiver::start().await;
    let hook = Hook::add(&hub, &receiver.url, json!({"event_names": ["tick"]})).await;
    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    agent.emit("tick", &json!(0)).await;
    receiver.wait(1).await;
    hook.drained(&hub).await;
    hook.pause(&hub, true).await;
    agent.emit_all("tick", &numbers(1..10)).await;
    let webhook = wait_until(&hub, &hook.path, |it| it["pending"] == 9).await;
    let history = format!("{}/deliveries", hook.path);
    let deliveries = hub.all(&history).await;
    drop(agent);
    hub.stop().await;

    let target = Database::postgres().await;
    let migrate = Program::built("lanyard").args(["migrate", "--to", &target.url()]);
    migrate.env("LANYARD_DATA_DIR", hub.data_dir()).await.ok();
    hub.set_database(target);
    hub.restart().await;
    assert_eq!((hub.get(&hook.path).await.ok(), hub.all(&history).await), (webhook, deliveries));
    hook.pause(&hub, false).await;
    hub.connect(&web).await.emit("tick", &json!(10)).await;
    receiver.wait(11).await;
    hook.drained(&hub).await;
    let requests = receiver.requests();
    assert_eq!((event_numbers(&requests), requests.len()), (Vec::from_iter(0..11), 11));
    verify(&hook.secret, &requests[1]).await.ok();
}

#[tokio::test]
async fn a_receiver_that_is_gone_pauses_its_webhook() {
    let (hub, receiver, hook) = start(json!({})).await;
    receiver.answer("410 Gone");
    hook.test(&hub).await;
    assert_eq!(wait_until(&hub, &hook.path, |it| it["status"] == "paused").await["pending"], 1);
    let moved = Receiver::start().await;
    hub.patch(&hook.path, json!({"url": moved.url, "paused": false})).await.ok();
    moved.wait_for("webhook.test").await;
}

#[tokio::test]
async fn a_deleted_webhook_takes_its_queue_with_it() {
    let (hub, receiver, hook) = start(json!({})).await;
    hook.pause(&hub, true).await;
    hook.test(&hub).await;
    hub.delete(&hook.path).await.expect(204);
    hub.get(&hook.path).await.problem(404, "not_found");
    let rows = "SELECT (SELECT COUNT(*) FROM deliveries) + (SELECT COUNT(*) FROM webhooks)";
    eventually("its rows to go", async || hub.database().number(rows).await == 0).await;
    assert!(receiver.requests().is_empty());
}

#[tokio::test]
async fn every_way_of_saying_stop_ends_the_round() {
    let (hub, receiver, hook) = start(json!({"event_names": ["*"]})).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    hook.pause(&hub, true).await;
    agent.emit_all("tick", &numbers(0..200)).await;
    wait_until(&hub, &hook.path, |it| it["pending"] == 200).await;
    let later = "retry-after: Fri, 01 Jan 2100 00:00:00 GMT";
    for (answer, status) in [
        (format!("429 Slow\r\n{later}"), "failing"),
        ("503 Busy\r\nretry-after: 3600".into(), "failing"),
        ("410 Gone".into(), "paused"),
    ] {
        let before = receiver.requests().len();
        receiver.answer(&answer);
        // A webhook that is failing already would send few anyway.
        hub.database().execute("UPDATE webhooks SET failures = 0").await;
        hook.pause(&hub, false).await;
        wait_until(&hub, &hook.path, |it| it["status"] == status).await;
        assert!((1..=16).contains(&(receiver.requests().len() - before)), "{answer}");
        let rest = "SELECT resume_at - (SELECT MAX(last_attempt_at) FROM deliveries) FROM webhooks";
        assert!(status == "paused" || hub.database().number(rest).await >= 3_600_000, "{answer}");
    }
}
