//! JSON as other languages write it, and data that JSON cannot hold.

use lanyard_protocol::CommandResult;
use lanyard_tests::{Hub, Reply, json};

use crate::running::receiver::{ALLOW_LOOPBACK, Receiver};

async fn post(hub: &Hub, path: &str, body: &str) -> Reply {
    hub.request("POST", path).body(body).await
}

#[tokio::test]
async fn a_whole_number_is_one_however_it_is_written() {
    let hub = Hub::start().await;
    let body = r#"{"name": "web-1", "policy": {"daily_bytes": 9007199254740993.0}}"#;
    let agent = post(&hub, "P/agents", body).await.expect(201);
    assert_eq!(agent["policy"]["daily_bytes"], 9_007_199_254_740_993_u64);
    let send = async |seconds: &str| {
        let body = format!(r#"{{"name": "ping", "timeout_seconds": {seconds}}}"#);
        post(&hub, "P/agents/web-1/commands", &body).await
    };
    for ninety in ["90", "90.0", "9e1", "0.9E+2"] {
        assert_eq!(send(ninety).await.expect(201)["timeout_seconds"], 90);
    }
    for wrong in ["90.5", "-1.0", "1e10", "1e30", "\"90\""] {
        assert!(send(wrong).await.problem(400, "invalid_body").contains("timeout_seconds"));
    }

    assert_eq!(hub.get("P/commands?limit=2.0").await.items().len(), 2);
    hub.get("P/events?tail=1e2&limit=1e3").await.ok();
    assert!(hub.get("P/commands?limit=2.5").await.problem(400, "invalid_body").contains("limit"));
    assert_eq!(hub.get("P/agents?online=False").await.items().len(), 1);
}

#[tokio::test]
async fn an_optional_field_that_holds_null_is_left_out() {
    let hub = Hub::start().await;
    let expiry = "2100-01-01T00:00:00.000Z";
    let new =
        json!({"name": "a", "labels": null, "policy": null, "public": null, "expires_at": expiry});
    hub.mint_with(new).await;
    hub.send_command("a", json!({"name": "ping", "args": null, "retry": null, "selector": null}))
        .await;
    hub.post("P/agents/a/rotate", json!({"live": null, "grace_seconds": null})).await.ok();
    hub.post("P/enrollment-tokens", json!({"name": "fleet", "labels": null})).await.expect(201);
    hub.post("P/bulk/freeze", json!({"selector": "x", "dry_run": null})).await.ok();

    let changed = hub.patch("P/agents/a", json!({"labels": null})).await.ok();
    assert_eq!(changed["expires_at"], expiry);
    let lifted = hub.patch("P/agents/a", json!({"expires_at": null})).await.ok();
    assert!(lifted["expires_at"].is_null());
}

#[tokio::test]
async fn a_field_that_is_missing_misspelt_or_repeated_is_still_refused() {
    let hub = Hub::start().await;
    for (body, cause) in [
        (r#"{"name": null}"#, "missing field `name`"),
        (r#"{"name": "a", "lables": null}"#, "unknown field `lables`"),
        (r#"{"name": "a", "name": "b"}"#, "duplicate field `name`"),
        (r#"{"name": "a", "labels": {"role": null}}"#, "labels.role"),
        (r#"{"name": "a", "policy": {"allowed_events": [1]}}"#, "policy.allowed_events"),
        ("{\"name\": \"a\",\n}", "line 2"),
    ] {
        let detail = post(&hub, "P/agents", body).await.problem(400, "invalid_body");
        assert!(detail.contains(cause), "{body}: {detail}");
    }
}

#[tokio::test]
async fn an_integer_beyond_64_bits_in_arguments_is_refused() {
    let hub = Hub::start().await;
    hub.mint_with(json!({"name": "web-1", "labels": {"role": "web"}})).await;
    for number in ["123456789012345678901234567890", "18446744073709551616", "-9223372036854775809"]
    {
        let args = format!(r#"{{"id":[{number}]}}"#);
        let body = format!(r#"{{"name": "load", "selector": "role", "args": {args}}}"#);
        let detail = post(&hub, "P/commands", &body).await.problem(400, "invalid_body");
        assert!(detail.contains(number), "{detail}");
        hub.cli(&["send", "web-1", "load", &args]).await.expect(1).fails_with("64 bits");
    }
    assert!(hub.get("P/commands").await.items().is_empty());

    let args = json!([u64::MAX, i64::MIN, 1e30, "123456789012345678901234567890"]);
    let id = hub.send_command("web-1", json!({"name": "load", "args": args})).await;
    assert_eq!(hub.command(&id).await["args"], args);
}

#[tokio::test]
async fn data_that_json_cannot_hold_comes_with_a_preview() {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    let webhook = json!({"url": receiver.url, "types": ["command.*"], "event_names": ["seen"]});
    hub.post("P/webhooks", webhook).await.expect(201);
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let record = b"\x82\xa4host\xa1a\xa2at\xd6\xff\0\0\0\x3c".to_vec();
    let preview = json!({"host": "a", "at": "1970-01-01T00:01:00.000Z"});
    let events =
        [("seen", record.clone()), ("float", b"\xca\x4f\0\0\0".to_vec()), ("cut", vec![0x91])];
    let frame = agent.seal_events(1, &events);
    agent.socket.send(frame).await;
    agent.expect_ack(3).await;
    let id = hub.send_command("web-1", json!({"name": "look"})).await;
    agent.expect_command().await;
    agent.report(CommandResult::new(&id, &record, None)).await;

    let (events, command) = (hub.events().await, hub.wait_command(&id, "succeeded").await);
    for (item, field) in [(&events[0], "data"), (&command, "result")] {
        assert!(item[field].is_null());
        assert_eq!(item[format!("{field}_base64")], "gqRob3N0oWGiYXTW/wAAADw=");
        assert_eq!(item[format!("{field}_preview")], preview);
    }
    assert_eq!(events[1]["data"], 2_147_483_648.0);
    assert!(events[1..].iter().all(|event| event.get("data_preview").is_none()));
    let messages = receiver.wait(2).await;
    for field in ["data_preview", "result_preview"] {
        assert!(messages.iter().any(|message| message.json["data"][field] == preview), "{field}");
    }
}
