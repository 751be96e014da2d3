//! What a receiver is told.

use lanyard_protocol::{CloseCode, CommandResult, Message};
use lanyard_tests::{Hub, Value, eventually, json, pack, text};

use super::{Hook, event_numbers, start, verify};
use crate::{
    hub::batches::{self, Batch},
    running::receiver::{ALLOW_LOOPBACK, Receiver},
};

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
async fn an_event_too_large_to_send_is_announced_without_its_data() {
    let (hub, receiver, _) = start(json!({"event_names": ["dump"]})).await;
    hub.connect(&hub.mint("web-1").await).await.emit("dump", &json!("x".repeat(300_000))).await;
    let message = receiver.wait(1).await.remove(0).json;
    assert_eq!((&message["truncated"], &message["data"]["data"]), (&json!(true), &Value::Null));
    assert_eq!(message["data"]["name"], "dump");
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
async fn a_batch_is_reported_when_it_halts_and_when_it_finishes() {
    let (hub, receiver, _hook) = start(json!({"types": ["batch.*"]})).await;
    let mut agent = batches::connect(&hub, &batches::mint(&hub, 2).await[0], 1).await;
    let batch = Batch::send(&hub, json!({"rollout": {"canary": 1}})).await;
    batches::fail(&mut agent).await;
    let halted = receiver.wait_for("batch.halted").await;
    assert_eq!((&halted["id"], &halted["counts"]["failed"]), (&json!(batch.id), &json!(1)));
    batch.steer("cancel").await.ok();
    let finished = receiver.wait_for("batch.finished").await;
    assert_eq!((&finished["state"], &finished["total"]), (&json!("cancelled"), &json!(2)));
    assert_eq!(receiver.requests().len(), 2);
}
