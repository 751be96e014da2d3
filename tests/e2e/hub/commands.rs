//! Promise 5: a command runs at most once unless asked, and ends in a state that is true.

use std::time::Duration;

use futures_util::future::join_all;
use lanyard_protocol::{CloseCode, CommandResult, Message};
use lanyard_tests::{Frame, Hub, Value, eventually, json, text};

use super::{connected, field, numbers};

async fn restart(hub: &Hub) -> String {
    hub.send_command("web-1", json!({"name": "restart"})).await
}

async fn cancel(hub: &Hub, id: &str) -> Value {
    hub.request("POST", &format!("P/commands/{id}/cancel")).await.ok()
}

#[tokio::test]
async fn waiting_sender_gets_the_result() {
    let (hub, web, mut agent) = connected().await;
    let args = json!({"service": "web", "n": [-1, 1.5, u64::MAX]});
    let body = json!({"name": "restart", "args": args, "timeout_seconds": 90});
    let sender = tokio::spawn(hub.post("P/agents/web-1/commands?wait=50", body).into_future());
    let Frame::Command { id, name, args: got, timeout_ms } = agent.receive().await else {
        panic!()
    };
    assert_eq!((name.as_str(), got, timeout_ms), ("restart", args.clone(), 90_000));
    assert_eq!(hub.command(&id).await["state"], "sent");
    agent.answer(&id, &json!({"pid": 7})).await;

    let done = sender.await.unwrap().expect(201);
    assert_eq!((&done["state"], &done["result"]), (&json!("succeeded"), &json!({"pid": 7})));
    assert_eq!((&done["agent_id"], &done["args"]), (&json!(web.id), &args));
    assert!(
        done["attempts"] == 1 && done["sent_at"].is_string() && done["finished_at"].is_string()
    );
    assert_eq!(hub.get(&format!("P/commands/{id}?wait=200")).await.ok(), done);
}

#[tokio::test]
async fn failure_keeps_its_error_and_the_first_result_stands() {
    let (hub, _, mut agent) = connected().await;
    let id = restart(&hub).await;
    agent.expect_command().await;
    agent.report(CommandResult::new(&id, b"\xc4\x01\x00", Some("no such service"))).await;
    agent.answer(&id, &json!("on second thoughts")).await;
    let failed = hub.command(&id).await;
    assert_eq!((&failed["state"], &failed["error"]), (&json!("failed"), &json!("no such service")));
    assert_eq!((&failed["result"], &failed["result_base64"]), (&Value::Null, &json!("xAEA")));
}

#[tokio::test]
async fn agent_cannot_settle_a_command_that_is_not_its_own() {
    let (hub, _, mut agent) = connected().await;
    let mut other = hub.connect(&hub.mint("web-2").await).await;
    let id = restart(&hub).await;
    agent.expect_command().await;
    other.answer(&id, &json!("forged")).await;
    other.answer("cmd_unknown\u{0}", &json!("forged")).await;
    assert_eq!(hub.command(&id).await["state"], "sent");
}

#[tokio::test]
async fn commands_wait_for_an_offline_agent_and_come_in_order() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    for number in 0..150 {
        hub.send_command("web-1", json!({"name": "n", "args": number})).await;
    }
    let waited =
        hub.post("P/agents/web-1/commands?wait=1", json!({"name": "n", "args": 150})).await;
    assert_eq!(waited.expect(201)["state"], "queued");

    let (mut agent, mut seen) = (hub.connect(&web).await, Vec::new());
    while seen.len() <= 150 {
        if let Frame::Command { id, args, .. } = agent.receive().await {
            seen.push(args);
            agent.send(&Message::Result(CommandResult::new(&id, b"\xc0", None))).await;
        }
    }
    assert_eq!(seen, numbers(0..=150));
}

#[tokio::test]
async fn senders_that_hang_up_leave_no_command_unsent_or_sent_twice() {
    let (hub, _, mut agent) = connected().await;
    for patience in (0..200).map(|step| Duration::from_micros(step * 100)) {
        let request = hub.post("P/agents/web-1/commands", json!({"name": "n"})).try_send();
        let _ = tokio::time::timeout(patience, request).await;
    }
    let (last, mut seen) = (restart(&hub).await, Vec::new());
    while seen.last() != Some(&last) {
        if let Frame::Command { id, .. } = agent.receive().await {
            agent.send(&Message::Result(CommandResult::new(&id, &[], None))).await;
            seen.push(id);
        }
    }
    let made = field(&hub.get("P/commands?limit=500").await.items(), "id");
    let made: Vec<_> = made.iter().rev().take(seen.len()).map(text).collect();
    assert_eq!(seen, made);
}

#[tokio::test]
async fn send_that_fails_at_dispatch_makes_no_command_and_holds_up_no_other() {
    let (hub, _, mut agent) = connected().await;
    agent.ping().await;
    hub.database().execute("ALTER TABLE credentials RENAME TO away").await;
    hub.post("P/agents/web-1/commands", json!({"name": "n"})).await.problem(503, "unavailable");
    hub.database().execute("ALTER TABLE away RENAME TO credentials").await;
    let id = restart(&hub).await;
    assert_eq!(agent.expect_command().await, id);
    assert_eq!(hub.get("P/commands").await.items().len(), 1);
}

#[tokio::test]
async fn expired_and_cancelled_commands_are_never_sent() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let brief = hub.send_command("web-1", json!({"name": "a", "ttl_seconds": 1})).await;
    let unwanted = restart(&hub).await;
    assert_eq!(cancel(&hub, &unwanted).await["state"], "cancelled");
    assert_eq!(hub.get(&format!("P/commands/{brief}?wait=50")).await.ok()["state"], "expired");
    let wanted = restart(&hub).await;
    assert_eq!(hub.connect(&web).await.expect_command().await, wanted);
}

#[tokio::test]
async fn sent_command_is_cancelled_only_when_its_agent_says_so() {
    let (hub, web, mut agent) = connected().await;
    let stopped = restart(&hub).await;
    agent.expect_command().await;
    let asked = cancel(&hub, &stopped).await;
    assert_eq!((&asked["state"], &asked["cancel_requested"]), (&json!("sent"), &json!(true)));
    assert_eq!(agent.receive().await, Frame::Cancel(stopped.clone()));

    agent = agent.reconnect(hub.url(), &web).await;
    assert_eq!(agent.receive().await, Frame::Cancel(stopped.clone()));
    let mut result = CommandResult::new(&stopped, b"\xc0", Some("stopped"));
    result.cancelled = true;
    agent.report(result).await;
    assert_eq!(hub.command(&stopped).await["state"], "cancelled");

    let finished = restart(&hub).await;
    agent.expect_command().await;
    cancel(&hub, &finished).await;
    assert_eq!(agent.receive().await, Frame::Cancel(finished.clone()));
    agent.answer(&finished, &json!("too late")).await;
    assert_eq!(hub.command(&finished).await["state"], "succeeded");
}

#[tokio::test]
async fn sent_command_goes_again_to_the_same_instance_also_after_a_crash_of_the_hub() {
    let (mut hub, web, mut agent) = connected().await;
    let id = restart(&hub).await;
    agent.expect_command().await;
    agent = agent.reconnect(hub.url(), &web).await;
    assert_eq!(agent.expect_command().await, id);
    hub.kill();
    hub.restart().await;
    agent = agent.reconnect(hub.url(), &web).await;
    assert_eq!(agent.expect_command().await, id);
    agent.answer(&id, &json!(1)).await;
    assert_eq!(hub.command(&id).await["attempts"], 1);
}

#[tokio::test]
async fn another_instance_interrupts_a_command_and_a_late_result_settles_it() {
    let (hub, web, mut old) = connected().await;
    let id = restart(&hub).await;
    old.expect_command().await;
    let mut new = hub.connect(&web).await;
    hub.wait_command(&id, "interrupted").await;
    let next = restart(&hub).await;
    assert_eq!(new.expect_command().await, next);
    new.answer(&id, &json!("from the spool")).await;
    assert_eq!(hub.command(&id).await["state"], "succeeded");
}

#[tokio::test]
async fn command_with_retry_goes_to_the_next_instance() {
    let (hub, web, mut old) = connected().await;
    let id = hub.send_command("web-1", json!({"name": "sync", "retry": true})).await;
    old.expect_command().await;
    let mut new = hub.connect(&web).await;
    assert_eq!(new.expect_command().await, id);
    new.answer(&id, &json!(1)).await;
    assert_eq!(hub.command(&id).await["attempts"], 2);
}

#[tokio::test]
async fn command_that_was_once_sent_is_never_called_expired_or_cancelled_by_the_hub() {
    let (hub, web, mut old) = connected().await;
    let id = hub.send_command("web-1", json!({"name": "sync", "retry": true})).await;
    old.expect_command().await;
    cancel(&hub, &id).await;
    let mut new = hub.connect(&web).await;
    hub.wait_command(&id, "interrupted").await;
    new.ping().await;
}

#[tokio::test]
async fn command_without_a_result_in_time_is_interrupted() {
    let hub = Hub::with(&["--heartbeat", "1s"]).await;
    let web = hub.mint("web-1").await;
    let id = hub.send_command("web-1", json!({"name": "hang", "timeout_seconds": 1})).await;
    hub.connect(&web).await.expect_command().await;
    assert_eq!(hub.get(&format!("P/commands/{id}?wait=50")).await.ok()["state"], "interrupted");
}

#[tokio::test]
async fn idempotency_key_gives_one_command_however_often_it_is_sent() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    hub.mint("web-2").await;
    let send = |agent: &str, name: &str| {
        let request = hub.post(&format!("P/agents/{agent}/commands"), json!({"name": name}));
        request.header("idempotency-key", "deploy-42").into_future()
    };
    let replies = join_all((0..8).map(|_| send("web-1", "restart"))).await;
    let id = replies[0].expect(201)["id"].take();
    assert!(replies.iter().all(|reply| reply.expect(201)["id"] == id));
    send("web-1", "reboot").await.problem(409, "conflict");
    assert_ne!(send("web-2", "restart").await.expect(201)["id"], id);
    assert_eq!(hub.all("P/commands").await.len(), 2);
}

#[tokio::test]
async fn selector_sends_to_each_matching_agent_once() {
    let hub = Hub::start().await;
    let web = |name| json!({"name": name, "labels": {"role": "web"}});
    let mut agent = hub.connect(&hub.mint_with(web("online")).await).await;
    for name in ["frozen", "revoked", "strict"] {
        hub.mint_with(web(name)).await;
    }
    hub.mint("unlabelled").await;
    hub.freeze("frozen").await;
    hub.revoke("revoked").await;
    hub.patch("P/agents/strict", json!({"policy": {"allowed_commands": []}})).await.ok();

    let body = json!({"name": "restart", "selector": "role=web"});
    let send = || hub.post("P/commands", body.clone()).header("idempotency-key", "k");
    let sent = send().await.expect(201);
    assert_eq!((&sent["count"], &sent["skipped_count"]), (&json!(2), &json!(1)));
    assert_eq!(sent["skipped"][0]["code"], "command_not_allowed");
    assert_eq!(send().await.expect(201), sent);

    let id = agent.expect_command().await;
    agent.answer(&id, &json!(1)).await;
    let batch = hub.get("P/commands").query("batch", &text(&sent["batch"])).await.items();
    assert_eq!(field(&batch, "agent_name"), ["frozen", "online"]);
    assert_eq!(field(&hub.all("P/commands?state=succeeded").await, "id"), [id]);
    assert_eq!(field(&hub.all("P/commands?agent=frozen").await, "state"), ["queued"]);
    hub.post("P/commands", json!({"name": "restart"})).await.problem(400, "invalid_body");
}

#[tokio::test]
async fn command_that_could_never_be_delivered_is_refused() {
    let hub = Hub::with(&["--max-frame-bytes", "8KiB"]).await;
    let web = hub.mint("web-1").await;
    let path = format!("P/agents/{}/commands", web.id);
    let big = json!({"name": "a", "args": "x".repeat(8192)});
    hub.post(&path, big).await.problem(413, "too_large");
    for body in [
        json!({"name": ""}),
        json!({"name": "a", "ttl_seconds": 0}),
        json!({"name": "a", "timeout_seconds": u64::MAX}),
    ] {
        hub.post(&path, body).await.problem(400, "invalid_body");
    }
    hub.revoke("web-1").await;
    hub.post(&path, json!({"name": "a"})).await.problem(409, "conflict");
    assert!(hub.all("P/commands").await.is_empty());
}

#[tokio::test]
async fn revoking_cancels_what_is_queued_and_interrupts_what_was_sent() {
    let (hub, _, mut agent) = connected().await;
    let sent = restart(&hub).await;
    agent.expect_command().await;
    hub.freeze("web-1").await;
    agent.expect_bye(CloseCode::FROZEN).await;
    let queued = restart(&hub).await;
    hub.revoke("web-1").await;
    assert_eq!(hub.command(&sent).await["state"], "interrupted");
    assert_eq!(hub.command(&queued).await["state"], "cancelled");
}

#[tokio::test]
async fn finished_commands_are_pruned_and_open_ones_stay() {
    let hub = Hub::with(&["--command-retention", "1s"]).await;
    hub.mint("web-1").await;
    let (open, ended) = (restart(&hub).await, restart(&hub).await);
    cancel(&hub, &ended).await;
    eventually("pruning", async || field(&hub.all("P/commands").await, "id") == [&*open]).await;
}

#[tokio::test]
async fn command_behind_many_that_may_no_longer_be_sent_still_arrives() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    futures_util::future::join_all((0..300).map(|_| restart(&hub))).await;
    let wanted = hub.send_command("web-1", json!({"name": "ping"})).await;
    hub.patch("P/agents/web-1", json!({"policy": {"allowed_commands": ["ping"]}})).await.ok();
    assert_eq!(hub.connect(&web).await.expect_command().await, wanted);
    assert_eq!(hub.all("P/commands?state=cancelled").await.len(), 300);
}
