//! What a leaked credential did, and stopping it.

use std::fs;

use lanyard_protocol::{CloseCode, Introduction};
use lanyard_tests::{
    Frame, Hub, Output, Port, Program, RawAgent, Value, binary, json, random, repository,
    send_only, temp_dir, text,
};

use super::cast::*;
use crate::hub::{
    batches::{self, Batch},
    enrollment::enrolled,
    refusal,
};

fn names(left: &Value, group: &str) -> Vec<String> {
    let items = left[group]["items"].as_array().unwrap();
    assert_eq!(left[group]["count"], items.len(), "{group}");
    column(items, "name")
}

#[tokio::test]
async fn leaked_keys_commands_and_batches_are_cancelled_and_nobody_elses() {
    let hub = Hub::start().await;
    let web = batches::mint(&hub, 2).await;
    let mut busy = batches::connect(&hub, &web[0], 1).await;
    let leaked = key(&hub, json!({})).await;
    let running = leaked.send_command("web-0", json!({"name": "mine"})).await;
    busy.expect_command().await;
    let queued = leaked.send_command("web-1", json!({"name": "mine"})).await;
    let honest = hub.send_command("web-1", json!({"name": "status"})).await;
    let rollout = Batch::send(&leaked, json!({"rollout": {"at_once": 1}})).await.at(&hub);
    let job = Batch::send(&leaked, json!({"any": true})).await.at(&hub);

    let left = hub.delete(&leaked.path()).query("leaked", "false").await.ok();
    assert_eq!((&left["commands"]["count"], &left["batches"]["count"]), (&json!(4), &json!(2)));
    assert_eq!(hub.command(&queued).await["state"], "queued");

    let left = hub.delete(&leaked.path()).query("leaked", "true").await.ok();
    assert_eq!((&left["cancelled"]["batches"], &left["batches"]["count"]), (&json!(2), &json!(0)));
    assert_eq!(column(left["commands"]["items"].as_array().unwrap(), "id"), [&*running]);
    assert!(text(&hub.command(&queued).await["error"]).contains("leaked"));
    assert_eq!(busy.receive().await, Frame::Cancel(running));
    rollout.reaches("cancelled", json!({"cancelled": 2})).await;
    job.reaches("cancelled", json!({"cancelled": 1})).await;
    let mut late = hub.connect(&web[1]).await;
    assert_eq!(late.expect_command().await, honest);
    late.ping().await;
    assert_eq!(hub.get("P/audit?action=command.cancelled").await.items().len(), 2);
}

/// The tables are as a node leaves them that dies just after the revocation.
#[tokio::test]
async fn cancellation_that_was_cut_short_dispatches_nothing_and_is_finished() {
    let hub = Hub::start().await;
    let web = batches::mint(&hub, 2).await;
    let leaked = key(&hub, json!({})).await;
    let mut commands = Vec::new();
    for agent in &web {
        commands.push(leaked.send_command(&agent.id, json!({"name": "mine"})).await);
    }
    let honest = hub.send_command("web-0", json!({"name": "status"})).await;
    let note = format!("INSERT INTO leaked_keys VALUES ('{}', 'hub', {})", leaked.id, i64::MAX);
    hub.database().execute(&note).await;
    assert_eq!(hub.connect(&web[0]).await.expect_command().await, honest);
    assert_eq!(hub.command(&commands[1]).await["state"], "queued");

    hub.database().execute("UPDATE leaked_keys SET noted_at = 0").await;
    for command in &commands {
        hub.wait_command(command, "cancelled").await;
    }
}

#[tokio::test]
async fn leftovers_follow_a_key_through_those_that_it_made() {
    let hub = Hub::with(&["--webhook-allowed-targets", "127.0.0.1"]).await;
    let named = async |by: &lanyard_tests::Api, name: &str| {
        Operator::of_key(by, &by.post("/v1/api-keys", json!({"name": name})).await.expect(201))
    };
    let (leaked, stolen) = (named(&hub, "leaked").await, named(&hub, "stolen").await);
    let child = named(&leaked, "child").await;
    let grandchild = named(&child, "grandchild").await;
    child.send_command(&hub.mint("honest").await.id, json!({"name": "mine"})).await;
    leaked.delete(&child.path()).await.expect(204);
    leaked.post(&format!("{}/rotate", stolen.path()), json!({})).await.ok();
    leaked.mint("minted").await;
    leaked.revoke(&leaked.mint("revoked").await.id).await;
    leaked.rotate(&hub.mint("rotated").await.id, 0).await;
    let door = leaked.post("P/enrollment-tokens", json!({"name": "door"})).await.expect(201);
    enrolled(&hub.with_key(&text(&door["token"])), "enrolled").await;
    let receiver = Port::reserve();
    let webhook = json!({"url": format!("http://{}", receiver.address()), "description": "tap"});
    grandchild.post("P/webhooks", webhook).await.expect(201);
    person(&leaked, "Mole@example.com", "admin").await;
    person(&hub, "honest@example.com", "admin").await;
    invite(&leaked, "ended@example.com", "admin").await;
    invite(&grandchild, "open@example.com", "admin").await;

    let left = hub.delete(&leaked.path()).query("leaked", "true").await.ok();
    assert_eq!(names(&left, "keys"), ["grandchild", "stolen"]);
    assert_eq!(names(&left, "agents"), ["enrolled", "minted", "rotated"]);
    assert_eq!(names(&left, "enrollment_tokens"), ["door"]);
    assert_eq!(names(&left, "webhooks"), ["tap"]);
    assert_eq!(names(&left, "invitations"), ["open@example.com"]);
    assert_eq!(names(&left, "people"), ["mole@example.com"]);
    assert_eq!(left["commands"]["items"][0]["by"], child.id);

    let narrow = key(&hub, json!({"scopes": ["keys:manage"]})).await;
    let seen = narrow.get(&format!("{}/leftovers", leaked.path())).await.ok();
    assert_eq!(
        (&seen["keys"], &seen["agents"]),
        (&left["keys"], &json!({"count": 3, "items": []}))
    );
}

#[tokio::test]
async fn commands_name_their_sender_and_are_found_by_any_name_of_it() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let (script, ada) =
        (key(&hub, json!({})).await, person(&hub, "ada@example.com", "member").await);
    let sent = script.post("P/agents/web-1/commands", json!({"name": "a"})).await.expect(201);
    assert_eq!(sent["sent_by_name"], "test");
    ada.send_command("web-1", json!({"name": "b"})).await;
    hub.post(&format!("{}/rotate", script.path()), json!({"grace_seconds": 0})).await.ok();

    let by = |who: &str| ada.get("P/commands").query("sent_by", who);
    for who in [&script.id, "test", &script.secret[..20]] {
        assert_eq!(column(&by(who).await.items(), "sent_by_name"), ["test"], "{who}");
    }
    for who in [&ada.id, "Ada@example.com"] {
        assert_eq!(column(&by(who).await.items(), "sent_by_name"), ["ada@example.com"], "{who}");
    }
    by("tset").await.problem(404, "not_found");
    assert!(hub.get("P/commands?sent_by=admin").await.items().is_empty());
}

/// Runs each block of docs/guides/leak.md about this kind of `credential`, with its prefix.
async fn follow_the_manual(hub: &Hub, credential: &str) -> Output {
    let manual = fs::read_to_string(repository().join("docs/guides/leak.md")).unwrap();
    let example = format!("{}0123456789abcdef", &credential[..4]);
    let blocks = manual.split("```").filter_map(|block| block.strip_prefix("sh\n"));
    let script: String = blocks.filter(|block| block.contains(&example)).collect();
    let (dir, programs) = (temp_dir(), binary("lanyard"));
    let bash = Program::tool("bash").args(["-ec", &script.replace(&example, &credential[..20])]);
    let bash = bash.env("PATH", programs.parent().unwrap()).current_dir(dir.path());
    bash.env("LANYARD_URL", hub.url()).env("LANYARD_API_KEY", hub.key()).await.expect(0)
}

fn has_line(text: &str, words: &[&str]) -> bool {
    text.lines().any(|line| words.iter().all(|word| line.contains(word)))
}

#[tokio::test]
async fn manual_leads_from_a_prefix_to_what_it_did_and_to_its_end() {
    const THIEF: &str = "203.0.113.9";
    let hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let web = hub.mint("web-1").await;
    let _real = hub.connect(&web).await;
    RawAgent::connect_from(hub.url(), &web, send_only(), THIEF)
        .await
        .emit("forged", &json!(1))
        .await;
    let mut thief =
        RawAgent::connect_from(hub.url(), &web, Introduction::new(random()), THIEF).await;
    let said = follow_the_manual(&hub, &web.token).await;
    assert!(has_line(&said.stdout, &["forged", THIEF]), "{said:?}");
    assert!(said.stderr.contains("two addresses at once"), "{said:?}");
    thief.expect_bye(CloseCode::FROZEN).await;
    refusal(hub.url(), &web.token).await.problem(401, "expired");

    let leaked = key(&hub, json!({})).await;
    let steal =
        |path, name| leaked.post(path, json!({"name": name})).header("x-forwarded-for", THIEF);
    steal("P/agents/web-1/commands", "mine").await.expect(201);
    steal("/v1/api-keys", "spare").await.expect(201);
    let said = follow_the_manual(&hub, &leaked.secret).await;
    assert!(has_line(&said.stdout, &["command.sent", THIEF, "mine"]), "{said:?}");
    assert!(has_line(&said.stdout, &["mine", "cancelled"]), "{said:?}");
    assert!(has_line(&said.stderr, &["API key", "spare", "revoke --leaked"]), "{said:?}");
    expect_out(&leaked).await;

    let door = hub.post("P/enrollment-tokens", json!({"name": "door"})).await.expect(201);
    let machine = hub.with_key(&text(&door["token"]));
    let enrol =
        |name| machine.post("/v1/enroll", json!({"name": name})).header("x-forwarded-for", THIEF);
    enrol("cuckoo").await.expect(201);
    let said = follow_the_manual(&hub, &text(&door["token"])).await;
    assert!(has_line(&said.stdout, &["cuckoo", THIEF]), "{said:?}");
    enrol("another").await.problem(401, "invalid_credential");
}
