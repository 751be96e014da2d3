//! The released hub works for a while and goes down, and today's starts on what it stored.

use lanyard_protocol::{CloseCode, CommandResult};
use lanyard_tests::{
    Api, Database, Frame, Hub, Minted, Program, Value, Version::Released, eventually, json, text,
};

use super::{growth::losses, host::Host};
use crate::{
    hub::refusal,
    running::receiver::{ALLOW_LOOPBACK, Receiver},
};

async fn released_hub() -> Hub {
    Hub::builder().version(Released).args(ALLOW_LOOPBACK).start().await
}

/// A crash leaves more to recover than a stop does: a write-ahead log, and agents marked online.
async fn crash_and_upgrade(hub: &mut Hub) {
    hub.kill();
    hub.upgrade().await;
}

#[tokio::test]
#[ignore = "needs git history"]
async fn records_read_the_same_after_an_upgrade() {
    let mut hub = released_hub().await;
    hub.post("/v1/projects", json!({"slug": "second", "name": "Second"})).await.expect(201);
    hub.patch("P", json!({"policy": {"monthly_bytes": 1_000_000}})).await.ok();
    hub.post("P/enrollment-tokens", json!({"name": "rack", "max_uses": 5})).await.expect(201);
    let receiver = Receiver::start().await;
    let webhook = json!({"url": receiver.url, "types": ["security.*"]});
    hub.post("P/webhooks", webhook).await.expect(201);
    for api in [Api::clone(&hub), hub.in_project("second")] {
        let web =
            json!({"name": "web-1", "labels": {"role": "web"}, "policy": {"daily_events": 9}});
        let mut agent = api.connect(&api.mint_with(web).await).await;
        agent.emit_all("tick", &[json!(1), json!({"två": [null, 2.5]})]).await;
        agent.emit("tock", &json!("three")).await;
        let done = api.send_command("web-1", json!({"name": "done", "args": [1]})).await;
        agent.expect_command().await;
        agent.answer(&done, &json!({"ok": true})).await;
        drop(agent);
        api.wait_offline("web-1").await;
        api.send_command("web-1", json!({"name": "queued", "retry": true})).await;
        api.rotate("web-1", 3600).await;
        api.freeze(&api.mint("paused").await.id).await;
        api.revoke(&api.mint("gone").await.id).await;
    }

    let mut paths = vec!["/v1/projects".to_owned()];
    let lists = ["agents", "agents?selector=role=web", "agents?status=frozen", "fleet"];
    let lists = lists.into_iter().chain(["agents/web-1/credentials", "enrollment-tokens"]);
    let lists = lists.chain(["events", "events?name=tock", "events?agent=web-1&tail=2"]);
    for list in lists.chain(["commands", "commands?state=queued", "webhooks", "audit"]) {
        paths.extend(["default", "second"].map(|slug| format!("/v1/projects/{slug}/{list}")));
    }
    let mut before = Vec::new();
    for path in &paths {
        before.push(hub.get(path).await.ok());
    }
    let head = text(&hub.get("/v1/audit/verify").await.ok()["head"]);

    hub.upgrade().await;
    for (path, before) in paths.iter().zip(before) {
        let losses = losses(&before, &hub.get(path).await.ok());
        assert!(losses.is_empty(), "in {path}: {losses:#?}");
    }
    hub.mint("web-2").await;
    assert_eq!(hub.get("/v1/audit/verify").query("head", &head).await.ok()["ok"], true);
}

#[tokio::test]
#[ignore = "needs git history"]
async fn credentials_that_worked_still_work_and_those_that_were_cut_off_stay_so() {
    let mut hub = released_hub().await;
    let [retiring, retired, frozen, revoked] = mint(&hub, ["a", "b", "frozen", "revoked"]).await;
    let current = [hub.rotate("a", 3600).await, hub.rotate("b", 0).await];
    hub.freeze("frozen").await;
    hub.revoke("revoked").await;

    let key = async |name| {
        hub.post("/v1/api-keys", json!({"name": name, "role": "readonly"})).await.expect(201)
    };
    let (kept, withdrawn) = (key("kept").await, key("withdrawn").await);
    hub.delete(&format!("/v1/api-keys/{}", text(&withdrawn["id"]))).await.expect(204);

    let login = json!({"email": "owner@example.com", "password": "a long enough password"});
    let mut setup = login.clone();
    setup["token"] = hub.request("POST", "/v1/setup-link").await.expect(201)["token"].take();
    hub.anonymous().post("/v1/setup", setup).await.expect(201);
    let session = text(&hub.anonymous().post("/v1/login", login.clone()).await.ok()["token"]);

    let token = hub.post("P/enrollment-tokens", json!({"name": "rack", "max_uses": 2})).await;
    let machine = hub.with_key(&text(&token.expect(201)["token"]));
    let enrol = |name| machine.post("/v1/enroll", json!({"name": name}));
    let enrolled = enrol("first").header("idempotency-key", "boot").await.expect(201);

    crash_and_upgrade(&mut hub).await;
    for agent in current.iter().chain([&retiring]) {
        hub.connect(agent).await.emit("tick", &json!(1)).await;
    }
    refusal(hub.url(), &retired.token).await.problem(401, "expired");
    refusal(hub.url(), &frozen.token).await.problem(403, "frozen");
    refusal(hub.url(), &revoked.token).await.problem(401, "revoked");
    hub.unfreeze("frozen").await;
    let mut thawed = hub.connect(&frozen).await;
    hub.revoke("frozen").await;
    thawed.expect_bye(CloseCode::REVOKED).await;

    let reader = hub.with_key(&text(&kept["key"]));
    reader.get("P/agents").await.ok();
    reader.delete("P/agents/a").await.problem(403, "permission_denied");
    hub.with_key(&text(&withdrawn["key"])).get("P/agents").await.expect(401);
    hub.with_key(&session).get("/v1/me").await.ok();
    hub.anonymous().post("/v1/login", login).await.ok();

    let again = enrol("first").header("idempotency-key", "boot").await.expect(201);
    assert_eq!(again["token"], enrolled["token"]);
    enrol("second").await.expect(201);
    enrol("third").await.problem(403, "limit_exceeded");
}

#[tokio::test]
#[ignore = "needs git history"]
async fn streams_cursors_and_quotas_go_on_from_where_they_were() {
    let mut hub = released_hub().await;
    let web = hub.mint_with(json!({"name": "web-1", "policy": {"monthly_events": 5}})).await;
    let mut agent = hub.connect(&web).await;
    agent.emit_all("n", &[json!(1), json!(2), json!(3)]).await;
    let page = hub.get("P/events").await.ok();
    let (first, end) = (text(&page["items"][0]["cursor"]), text(&page["next"]));

    crash_and_upgrade(&mut hub).await;
    hub.wait_offline("web-1").await;
    let mut agent = agent.reconnect(hub.url(), &web).await;
    agent.next = 2;
    agent.emit_all("n", &[json!(2), json!(3), json!(4), json!(5)]).await;
    let after = async |cursor: &str| -> Vec<Value> {
        let events = hub.get("P/events").query("after", cursor).await.items();
        events.into_iter().map(|mut event| event["data"].take()).collect()
    };
    assert_eq!(after(&first).await, [2, 3, 4, 5]);
    assert_eq!(after(&end).await, [4, 5]);

    agent.send_events("n", &[json!(6)]).await;
    let refused = Frame::Refused { first: 6, last: 6, code: "limit_exceeded".into() };
    assert_eq!(agent.receive().await, refused);
}

#[tokio::test]
#[ignore = "needs git history"]
async fn queued_commands_are_delivered_in_order_and_keep_their_idempotency_keys() {
    let mut hub = released_hub().await;
    let web = hub.mint_with(json!({"name": "web-1", "labels": {"role": "web"}})).await;
    let to_one = hub.post("P/agents/web-1/commands", json!({"name": "first", "args": {"n": 1}}));
    let first = text(&to_one.header("idempotency-key", "one").await.expect(201)["id"]);
    let to_many = json!({"name": "second", "selector": "role=web"});
    let batch = hub.post("P/commands", to_many.clone()).header("idempotency-key", "many").await;

    crash_and_upgrade(&mut hub).await;
    let to_one = hub.post("P/agents/web-1/commands", json!({"name": "first", "args": {"n": 1}}));
    assert_eq!(to_one.header("idempotency-key", "one").await.expect(201)["id"], first);
    let again = hub.post("P/commands", to_many).header("idempotency-key", "many").await;
    assert_eq!(again.expect(201)["batch"], batch.expect(201)["batch"]);
    hub.send_command("web-1", json!({"name": "third"})).await;

    let mut agent = hub.connect(&web).await;
    let mut ids = Vec::new();
    for due in [("first", json!({"n": 1})), ("second", Value::Null), ("third", Value::Null)] {
        let Frame::Command { id, name, args, .. } = agent.receive().await else {
            panic!("{due:?}")
        };
        assert_eq!((&*name, args), due);
        ids.push(id);
    }
    for id in ids {
        agent.answer(&id, &json!("done")).await;
        assert_eq!(hub.command(&id).await["state"], "succeeded");
    }
}

#[tokio::test]
#[ignore = "needs git history"]
async fn commands_in_flight_go_again_only_to_the_same_process_unless_they_ask_for_retries() {
    let mut hub = released_hub().await;
    let agents = mint(&hub, ["same", "cancelled", "restarted", "retried"]).await;
    let mut in_flight = Vec::new();
    for agent in &agents {
        let mut process = hub.connect(agent).await;
        let retry = agent.name == "retried";
        let body = json!({"name": "deploy", "retry": retry, "timeout_seconds": 3600});
        let id = hub.send_command(&agent.id, body).await;
        assert_eq!(process.expect_command().await, id);
        in_flight.push((agent, process, id));
    }
    let [same, cancelled, restarted, retried] = &in_flight[..] else { unreachable!() };
    hub.request("POST", &format!("P/commands/{}/cancel", cancelled.2)).await.ok();

    crash_and_upgrade(&mut hub).await;
    let outcome = async |id: &str| {
        let command = hub.command(id).await;
        json!([command["state"], command["attempts"]])
    };

    let (agent, process, id) = same;
    let mut process = process.reconnect(hub.url(), agent).await;
    assert_eq!(process.expect_command().await, *id);
    process.answer(id, &json!("done")).await;
    assert_eq!(outcome(id).await, json!(["succeeded", 1]));

    let (agent, process, id) = cancelled;
    let mut process = process.reconnect(hub.url(), agent).await;
    assert_eq!(process.receive().await, Frame::Cancel(id.clone()));
    let mut result = CommandResult::new(id, b"\xc0", Some("stopped"));
    result.cancelled = true;
    process.report(result).await;
    assert_eq!(outcome(id).await, json!(["cancelled", 1]));

    let (agent, _, id) = restarted;
    let mut process = hub.connect(agent).await;
    let next = hub.send_command(&agent.id, json!({"name": "next"})).await;
    assert_eq!(process.expect_command().await, next);
    assert_eq!(hub.wait_command(id, "interrupted").await["attempts"], 1);

    let (agent, _, id) = retried;
    let mut process = hub.connect(agent).await;
    assert_eq!(process.expect_command().await, *id);
    process.answer(id, &json!("done")).await;
    assert_eq!(outcome(id).await, json!(["succeeded", 2]));
}

#[tokio::test]
#[ignore = "needs git history"]
async fn command_that_a_released_agent_is_running_outlasts_the_upgrade_and_runs_once() {
    let mut hub = released_hub().await;
    let host = Host::enrol(&hub, Released).await;
    let _agent = host.run(Released);
    let held = host.hold(&hub).await;

    hub.upgrade().await;
    let echo = hub.send_command("web-1", json!({"name": "echo"})).await;
    hub.wait_command(&echo, "succeeded").await;
    host.let_go();
    assert_eq!(hub.wait_command(&held, "succeeded").await["result"]["stdout"], "held\n");
    assert_eq!(host.holds(), 1);
}

#[tokio::test]
#[ignore = "needs git history"]
async fn webhook_messages_that_were_waiting_are_delivered() {
    let (mut hub, receiver) = (released_hub().await, Receiver::start().await);
    let body = json!({"url": receiver.url, "types": ["agent.created"], "event_names": ["*"]});
    let path =
        format!("P/webhooks/{}", text(&hub.post("P/webhooks", body).await.expect(201)["id"]));
    hub.patch(&path, json!({"paused": true})).await.ok();
    hub.connect(&hub.mint("web-1").await).await.emit("tick", &json!(7)).await;

    crash_and_upgrade(&mut hub).await;
    assert!(receiver.requests().is_empty());
    hub.patch(&path, json!({"paused": false})).await.ok();
    assert_eq!(receiver.wait_for("agent.created").await["agent_name"], "web-1");
    assert_eq!(receiver.wait_for("event").await["data"], 7);
    eventually("the queue to empty", async || hub.get(&path).await.ok()["pending"] == 0).await;
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn todays_migrate_moves_the_released_hubs_sqlite_database_to_postgres() {
    let mut hub = Hub::builder().version(Released).sqlite().start().await;
    let web = hub.mint("web-1").await;
    hub.connect(&web).await.emit("n", &json!(1)).await;
    hub.wait_offline("web-1").await;
    let queued = hub.send_command("web-1", json!({"name": "deploy"})).await;
    hub.stop().await;

    let target = Database::postgres().await;
    let migrate = Program::built("lanyard").args(["migrate", "--to", &target.url()]);
    migrate.env("LANYARD_DATA_DIR", hub.data_dir()).await.ok();
    hub.set_database(target);
    hub.upgrade().await;
    let mut agent = hub.connect(&web).await;
    assert_eq!(agent.expect_command().await, queued);
    agent.emit("n", &json!(2)).await;
    assert_eq!(hub.event_data().await, [1, 2]);
}

async fn mint<const N: usize>(hub: &Api, names: [&str; N]) -> [Minted; N] {
    let mut minted = Vec::new();
    for name in names {
        minted.push(hub.mint(name).await);
    }
    minted.try_into().unwrap()
}
