use std::collections::BTreeSet;

use lanyard_protocol::{CloseCode, CommandResult, Message};
use lanyard_tests::{
    Api, Database, Hub, Output, Port, Program, Value, eventually, eventually_some, json, pack, text,
};

use super::receiver::{ALLOW_LOOPBACK, Received, Receiver};

struct Hook {
    path: String,
    secret: String,
}

impl Hook {
    async fn add(api: &Api, url: &str, mut body: Value) -> Self {
        body["url"] = url.into();
        let made = api.post("P/webhooks", body).await.expect(201);
        Self { path: format!("P/webhooks/{}", text(&made["id"])), secret: text(&made["secret"]) }
    }

    /// Queues a test message, and returns its delivery's path.
    async fn test(&self, api: &Api) -> String {
        let delivery = api.post(&format!("{}/test", self.path), json!({})).await.expect(202);
        format!("{}/deliveries/{}", self.path, text(&delivery["id"]))
    }

    async fn pause(&self, api: &Api, paused: bool) {
        api.patch(&self.path, json!({"paused": paused})).await.ok();
    }

    async fn drained(&self, api: &Api) -> Value {
        wait_until(api, &self.path, |webhook| webhook["pending"] == 0).await
    }
}

async fn wait_until(api: &Api, path: &str, holds: impl Fn(&Value) -> bool) -> Value {
    eventually_some(path, async || Some(api.get(path).await.ok()).filter(&holds)).await
}

async fn start(choice: Value) -> (Hub, Receiver, Hook) {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    let hook = Hook::add(&hub, &receiver.url, choice).await;
    (hub, receiver, hook)
}

fn numbers(range: std::ops::Range<u64>) -> Vec<Value> {
    range.map(Value::from).collect()
}

/// The events' data, each message once.
fn event_numbers(requests: &[Received]) -> Vec<u64> {
    let distinct: BTreeSet<_> = requests
        .iter()
        .filter_map(|it| Some((it.json["data"]["data"].as_u64()?, it.id())))
        .collect();
    distinct.into_iter().map(|(number, _)| number).collect()
}

async fn verify(secret: &str, request: &Received) -> Output {
    let script = "import json, sys, standardwebhooks\n\
        secret, request = json.load(sys.stdin)\n\
        print(standardwebhooks.Webhook(secret).verify(request['body'], request['headers'])['type'])";
    Program::tool("python3").args(["-c", script]).stdin(json!([secret, request]).to_string()).await
}

#[tokio::test]
#[ignore = "needs Python with standardwebhooks"]
async fn the_reference_library_verifies_signatures_through_rotations() {
    let (hub, receiver, hook) = start(json!({})).await;
    hub.mint("größe-☃").await;
    let mut first = receiver.wait(1).await.remove(0);
    assert_eq!(verify(&hook.secret, &first).await.ok(), "agent.created\n");
    first.body.push(' ');
    verify(&hook.secret, &first).await.fails_with("No matching signature");

    let rotate =
        async |body| text(&hub.post(&format!("{}/rotate", hook.path), body).await.ok()["secret"]);
    let second = rotate(json!({})).await;
    hub.post("/v1/server-keys/secret/rotate", json!({})).await.ok();
    hook.test(&hub).await;
    let in_grace = receiver.wait(2).await.remove(1);
    verify(&hook.secret, &in_grace).await.ok();
    verify(&second, &in_grace).await.ok();

    let third = rotate(json!({"grace_seconds": 0})).await;
    hook.test(&hub).await;
    let after = receiver.wait(3).await.remove(2);
    verify(&third, &after).await.ok();
    verify(&second, &after).await.fails_with("No matching signature");
}

#[tokio::test]
async fn an_agents_whole_life_is_reported() {
    let (hub, receiver, hook) = start(json!({})).await;
    let web = hub.mint("web-1").await;
    assert_eq!(receiver.wait_for("agent.created").await["agent_id"], *web.id);

    let mut agent = hub.connect(&web).await;
    assert_eq!(receiver.wait_for("agent.connected").await["address"], "127.0.0.1");
    let id = hub.send_command("web-1", json!({"name": "uptime"})).await;
    agent.expect_command().await;
    agent.answer(&id, &json!({"days": 3})).await;
    let ended = receiver.wait_for("command.succeeded").await;
    assert_eq!((&ended["id"], &ended["result"]), (&json!(id), &json!({"days": 3})));

    let mut forged = agent.seal(&Message::Ping);
    *forged.last_mut().unwrap() ^= 1;
    agent.socket.send(forged).await;
    agent.expect_bye(CloseCode::BAD_SIGNATURE).await;
    assert_eq!(receiver.wait_for("agent.disconnected").await["reason"], "bad_signature");
    assert_eq!(receiver.wait_for("security.bad_signature").await["agent_name"], "web-1");

    hub.patch("P/agents/web-1", json!({"labels": {"role": "web"}})).await.ok();
    hub.freeze("web-1").await;
    hub.unfreeze("web-1").await;
    hub.rotate("web-1", 0).await;
    hub.send_command("web-1", json!({"name": "never"})).await;
    hub.revoke("web-1").await;
    assert_eq!(hook.drained(&hub).await["status"], "active");
    let mut types: Vec<_> = receiver.requests().iter().map(|it| text(&it.json["type"])).collect();
    types.sort();
    let expected = "agent.connected agent.created agent.disconnected agent.frozen agent.revoked \
        agent.rotated agent.unfrozen agent.updated command.cancelled command.succeeded security.bad_signature";
    assert_eq!(types.join(" "), expected);
    assert!(
        receiver
            .requests()
            .iter()
            .all(|it| it.json["project"] == "default" && !it.body.contains("lys_"))
    );
}

#[tokio::test]
async fn enrolment_bulk_changes_and_commands_that_go_wrong_are_reported() {
    let (hub, receiver, _) = start(json!({})).await;
    let batch = json!({"name": "batch", "labels": {"site": "a"}});
    let token = hub.post("P/enrollment-tokens", batch).await.expect(201);
    hub.with_key(&text(&token["token"]))
        .post("/v1/enroll", json!({"name": "new"}))
        .await
        .expect(201);
    assert_eq!(receiver.wait_for("agent.created").await["detail"]["enrollment_token"], token["id"]);
    let id = hub.send_command("new", json!({"name": "ping", "ttl_seconds": 1})).await;
    assert_eq!(receiver.wait_for("command.expired").await["id"], id);
    hub.post("P/bulk/freeze", json!({"selector": "site=a"})).await.ok();
    assert_eq!(receiver.wait_for("agent.frozen").await["agent_name"], "new");

    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    let id = hub.send_command("web-1", json!({"name": "deploy"})).await;
    agent.expect_command().await;
    agent.report(CommandResult::new(&id, &pack(&json!(null)), Some("no disk"))).await;
    assert_eq!(receiver.wait_for("command.failed").await["error"], "no disk");

    let id = hub.send_command("web-1", json!({"name": "deploy"})).await;
    agent.expect_command().await;
    let _clone = hub.connect(&web).await;
    assert_eq!(receiver.wait_for("command.interrupted").await["id"], id);
    let _agent = agent.reconnect(hub.url(), &web).await;
    assert_eq!(receiver.wait_for("security.clone_detected").await["agent_name"], "web-1");
}

#[tokio::test]
async fn only_chosen_events_of_the_project_from_now_on_are_sent() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    hub.post("/v1/projects", json!({"slug": "other"})).await.expect(201);
    let other = hub.in_project("other");
    let mut ours = hub.connect(&hub.mint("web-1").await).await;
    ours.emit("deploy.started", &json!(100)).await;
    let hook = Hook::add(
        &hub,
        &receiver.url,
        json!({"event_names": ["deploy.*", "alarm"], "types": ["agent.*"]}),
    )
    .await;
    other.connect(&other.mint("web-1").await).await.emit("alarm", &json!(101)).await;
    for (name, number) in
        [("deploy", 102), ("deploy.é", 0), ("alarms", 103), ("Alarm", 104), ("alarm", 1)]
    {
        ours.emit(name, &json!(number)).await;
    }
    eventually("the last event", async || event_numbers(&receiver.requests()).contains(&1)).await;
    hook.drained(&hub).await;
    let requests = receiver.requests();
    assert_eq!((event_numbers(&requests), requests.len()), (vec![0, 1], 2));
    let stored = hub.events().await;
    assert!(requests.iter().all(|it| stored.contains(&it.json["data"])), "it is the API's object");
    other.get(&hook.path).await.problem(404, "not_found");
}

#[tokio::test]
async fn a_name_that_is_added_later_brings_no_earlier_events() {
    let (hub, receiver, hook) = start(json!({"event_names": ["alarm"]})).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    agent.emit("tick", &json!(100)).await;
    agent.emit("alarm", &json!(0)).await;
    agent.emit("tick", &json!(101)).await;
    receiver.wait(1).await;
    agent.emit("tick", &json!(102)).await;
    hub.patch(&hook.path, json!({"event_names": ["alarm", "tick"]})).await.ok();
    agent.emit("tick", &json!(1)).await;
    eventually("the last event", async || event_numbers(&receiver.requests()).contains(&1)).await;
    hook.drained(&hub).await;
    assert_eq!(event_numbers(&receiver.requests()), [0, 1]);
}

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
async fn an_event_too_large_to_send_is_announced_without_its_data() {
    let (hub, receiver, _) = start(json!({"event_names": ["dump"]})).await;
    hub.connect(&hub.mint("web-1").await).await.emit("dump", &json!("x".repeat(300_000))).await;
    let message = receiver.wait(1).await.remove(0).json;
    assert_eq!((&message["truncated"], &message["data"]["data"]), (&json!(true), &Value::Null));
    assert_eq!(message["data"]["name"], "dump");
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
async fn a_redirect_is_not_followed() {
    let (hub, receiver, hook) = start(json!({})).await;
    let elsewhere = Receiver::start().await;
    receiver.answer(&format!("307 Moved\r\nlocation: {}", elsewhere.url));
    let delivery = wait_until(&hub, &hook.test(&hub).await, |it| it["attempts"] != 0).await;
    assert!(text(&delivery["last_error"]).contains("redirects are not followed"), "{delivery}");
    assert!(elsewhere.requests().is_empty());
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
async fn loopback_is_refused_unless_the_hub_allows_it() {
    let (mut hub, receiver, hook) = start(json!({})).await;
    hub.set_args(&[]);
    hub.restart().await;
    for url in [receiver.url.clone(), receiver.url.replace("127.0.0.1", "localhost")] {
        let detail = hub.post("P/webhooks", json!({"url": url})).await.problem(400, "invalid_body");
        assert!(detail.contains("--webhook-allowed-targets"), "{detail}");
    }
    let delivery = wait_until(&hub, &hook.test(&hub).await, |it| it["attempts"] != 0).await;
    assert!(text(&delivery["last_error"]).contains("not a public address"), "{delivery}");
    assert!(receiver.requests().is_empty());
}

#[tokio::test]
async fn secrets_stay_out_of_answers_logs_and_the_database() {
    let (hub, closed) = (Hub::with(&ALLOW_LOOPBACK).await, Port::reserve());
    let hook =
        Hook::add(&hub, &format!("http://{}/path-secret", closed.address()), json!({})).await;
    let delivery = wait_until(&hub, &hook.test(&hub).await, |it| it["attempts"] != 0).await;
    assert!(text(&delivery["last_error"]).contains("refused"), "{delivery}");
    let told = format!("{delivery}{}{}", hub.get("P/audit").await.ok(), hub.logs());
    assert!(told.contains("webhook.created") && !told.contains("path-secret"), "{told}");
    let copy = String::from_utf8_lossy(&hub.database().copy().await).into_owned();
    let all = [told, copy, hub.get("P/webhooks").await.text].concat();
    assert!(!all.contains(hook.secret.strip_prefix("whsec_").unwrap()));
}

#[tokio::test]
async fn a_webhook_cannot_send_what_its_maker_may_not_read() {
    let (hub, receiver, events) = start(json!({"event_names": ["*"]})).await;
    let key = json!({"name": "hooks", "scopes": ["webhooks:manage", "agents:read"]});
    let api = hub.with_key(&text(&hub.post("/v1/api-keys", key).await.expect(201)["key"]));
    Hook::add(&api, &receiver.url, json!({"types": ["agent.*"]})).await;
    for body in [json!({"url": receiver.url}), json!({"url": receiver.url, "event_names": ["a"]})] {
        api.post("P/webhooks", body).await.problem(403, "permission_denied");
    }
    api.patch(&events.path, json!({"url": receiver.url})).await.problem(403, "permission_denied");
    assert_eq!(hub.get("P/webhooks").await.items().len(), 2);
}

#[tokio::test]
async fn a_choice_that_would_stay_silent_is_refused() {
    let (hub, _receiver, hook) = start(json!({})).await;
    for (change, cause) in [
        (json!({"types": ["agent.revokd"]}), "matches nothing"),
        (json!({"types": []}), "at least one"),
        (json!({"event_names": ["*.finished"]}), "not a name"),
    ] {
        let detail = hub.patch(&hook.path, change).await.problem(400, "invalid_body");
        assert!(detail.contains(cause), "{detail}");
    }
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
