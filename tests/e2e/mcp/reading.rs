//! The tools that read: their filters, and pages that are bounded and lose nothing.

use lanyard_protocol::{Message, Output};
use lanyard_tests::{Hub, Value, json, text};

use super::*;
use crate::sdk::fleet;

const MAX_ANSWER_BYTES: usize = 32 << 10;

/// The items of every page, until one is empty or the last.
async fn paged(api: &Api, tool: &str, mut arguments: Value, items: &str) -> Vec<Value> {
    let mut all = Vec::new();
    loop {
        let page = answered(&call(api, tool, arguments.clone()).await);
        assert!(page.to_string().len() < MAX_ANSWER_BYTES);
        let items = page.pointer(items).unwrap().as_array().unwrap();
        all.extend(items.iter().cloned());
        if items.is_empty() || page["next"].is_null() || page["output_complete"] == true {
            return all;
        }
        arguments["after"] = page["next"].clone();
    }
}

#[tokio::test]
async fn agents_are_found_by_name_label_and_presence_without_their_credentials() {
    let hub = Hub::start().await;
    let mut all = Vec::new();
    for number in 0..30 {
        let mut labels = json!({"odd": (number % 2 == 1).to_string()});
        (0..6).for_each(|note| labels[format!("note{note}")] = "x".repeat(250).into());
        all.push(hub.mint_with(json!({"name": format!("web-{number}"), "labels": labels})).await);
    }
    let _online = hub.connect(&all[3]).await;
    hub.revoke("web-29").await;
    let found = async |arguments| names(&paged(&hub, FIND, arguments, "/agents").await);
    let active = Vec::from_iter(all[..29].iter().map(|agent| agent.name.clone()));
    assert_eq!(found(json!({"limit": 100.0, "search": "", "online": null})).await, active);
    assert_eq!(
        found(json!({"search": "web-2*", "selector": "odd=true", "limit": 2})).await.len(),
        4
    );
    assert_eq!(found(json!({"online": true})).await, ["web-3"]);
    assert_eq!(found(json!({"command": "unlisted"})).await, [] as [&str; 0]);
    let online = call(&hub, FIND, json!({"search": all[3].id})).await.text;
    assert!(online.contains("web-3") && !online.contains("lya_"), "{online}");
}

#[tokio::test]
async fn events_start_at_the_latest_and_can_be_paged_and_awaited() {
    let (hub, web) = fleet().await;
    let mut agent = hub.connect(&web).await;
    let data = Vec::from_iter((0..60).map(|n| json!({"n": n, "text": "x".repeat(5000)})));
    agent.emit_all("tick", &data).await;
    let number = |event: &Value| event["untrusted"]["data"]["n"].as_u64().unwrap();
    let numbers = async |arguments| {
        Vec::from_iter(paged(&hub, EVENTS, arguments, "/events").await.iter().map(number))
    };
    assert_eq!(numbers(json!({"limit": 100})).await, Vec::from_iter(0..60));
    assert_eq!(numbers(json!({"limit": 2, "agent": "web-1", "name": "t*"})).await, [58, 59]);
    assert_eq!(numbers(json!({"since": "2020-01-01T00:00:00Z"})).await, Vec::from_iter(0..60));
    assert_eq!(numbers(json!({"name": "other"})).await, [] as [u64; 0]);

    let last = answered(&call(&hub, EVENTS, json!({"limit": 1})).await);
    assert_eq!(last["events"][0]["untrusted"]["data"], data[59], "one event has a page to itself");
    let waiting = call(&hub, EVENTS, json!({"after": last["next"], "wait": true})).into_future();
    let hidden = json!("a\u{e0041}");
    let (reply, ()) = tokio::join!(waiting, agent.emit("late", &hidden));
    assert_eq!(answered(&reply)["events"][0]["untrusted"]["data"], "a\u{fffd}");
}

#[tokio::test]
async fn output_comes_in_small_pages_with_every_character_once() {
    let (hub, web) = fleet().await;
    let mut agent = hub.connect(&web).await;
    let id = hub.send_command("web-1", json!({"name": "build"})).await;
    agent.expect_command().await;
    let stdout = ["é🙂\u{1}\n".repeat(5000).as_bytes(), b"\xff!"].concat();
    let mut at = 0;
    for (data, stderr) in stdout.chunks(9001).map(|data| (data, false)).chain([(&b"oh"[..], true)])
    {
        agent.send(&Message::Output(Output::new(&id, at, data, stderr))).await;
        agent.receive().await;
        at += data.len() as u64;
    }
    agent.answer(&id, &json!(null)).await;

    let pieces = paged(&hub, READ, json!({"command_id": id}), "/untrusted/output").await;
    let of = |stream| {
        let pieces = pieces.iter().filter(|piece| piece["stream"] == stream);
        String::from_iter(pieces.map(|piece| text(&piece["text"])))
    };
    assert_eq!(
        (of("stdout"), of("stderr")),
        (String::from_utf8_lossy(&stdout).into(), "oh".into())
    );

    // As in the HTTP API, sending shows the result, and the output takes `commands:read`.
    let body = json!({"name": "sender", "scopes": ["commands:send"]});
    let sender = hub.with_key(&text(&hub.post("/v1/api-keys", body).await.expect(201)["key"]));
    let answer = answered(&call(&sender, CANCEL, json!({"command_id": id})).await);
    assert_eq!(
        (&answer["state"], &answer["untrusted"]["output"]),
        (&json!("succeeded"), &Value::Null)
    );
}
