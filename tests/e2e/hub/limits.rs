//! Each limit takes what is at it and refuses what is past it, on a hub with little memory.

use lanyard_protocol::{CloseCode, Introduction};
use lanyard_tests::{Frame, Hub, RawAgent, Value, eventually, json, pack, random, within};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::capped;

/// Sends `request` for as long as the hub takes it, and returns the status line of the answer.
async fn status(hub: &Hub, request: &str) -> String {
    let (mut answer, mut stream) = ([0; 12], TcpStream::connect(hub.address()).await.unwrap());
    let _ = stream.write_all(request.as_bytes()).await;
    within("an answer", stream.read_exact(&mut answer)).await.unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

fn command_head(hub: &Hub, framing: &str) -> String {
    let line = "POST /v1/projects/default/agents/web-1/commands HTTP/1.1";
    format!("{line}\r\nHost: hub\r\nX-Api-Key: {}\r\n{framing}\r\n\r\n", hub.key())
}

fn nested(depth: usize) -> Value {
    (0..depth).fold(json!(1), |inner, _| json!([inner]))
}

#[tokio::test]
async fn headers_are_limited() {
    let hub = capped().start().await;
    let with = |bytes| format!("GET /healthz HTTP/1.1\r\nCookie: {}\r\n\r\n", "x".repeat(bytes));
    assert_eq!(status(&hub, &with(30 << 10)).await, "HTTP/1.1 200");
    assert_eq!(status(&hub, &with(100 << 10)).await, "HTTP/1.1 431");
    let many = format!("GET /healthz HTTP/1.1\r\n{}\r\n", "A: b\r\n".repeat(101));
    assert_eq!(status(&hub, &many).await, "HTTP/1.1 431");
}

#[tokio::test]
async fn bodies_are_limited_whether_or_not_they_state_their_length() {
    let hub = capped().start().await;
    hub.mint("web-1").await;
    let claimed = command_head(&hub, "Content-Length: 4294967296");
    assert_eq!(status(&hub, &claimed).await, "HTTP/1.1 413");
    let endless = command_head(&hub, "Transfer-Encoding: chunked") + "FFFFFFFF\r\n";
    assert_eq!(status(&hub, &(endless + &" ".repeat((4 << 20) + 1))).await, "HTTP/1.1 413");

    let padded = |json: &str, bytes: usize| json.to_owned() + &" ".repeat(bytes - json.len());
    let mint = |bytes| hub.request("POST", "P/agents").body(padded(r#"{"name":"a"}"#, bytes));
    mint(256 << 10).await.expect(201);
    let login = hub.anonymous().request("POST", "/v1/login").body(padded("{}", (16 << 10) + 1));
    assert!(login.await.problem(413, "too_large").contains("16384"));
}

#[tokio::test]
async fn large_bodies_that_never_end_leave_room_for_small_ones() {
    let hub = capped().start().await;
    hub.mint("web-1").await;
    let start = command_head(&hub, "Content-Length: 4194304") + &" ".repeat(4_000_000);
    let mut unfinished = Vec::new();
    for _ in 0..100 {
        let mut stream = TcpStream::connect(hub.address()).await.unwrap();
        let _ = stream.write_all(start.as_bytes()).await;
        unfinished.push(stream);
    }
    hub.send_command("web-1", json!({"name": "small"})).await;
    drop(unfinished);
    let large = json!({"name": "large", "args": "x".repeat(900_000)});
    eventually("room again", async || {
        let sent = hub.post("P/agents/web-1/commands", large.clone()).try_send().await;
        sent.is_ok_and(|reply| reply.status == 201)
    })
    .await;
}

#[tokio::test]
async fn nesting_is_limited() {
    let hub = capped().start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let frame = agent.seal_events(
        1,
        &[
            ("at", pack(&nested(100))),
            ("past", vec![0x91; 500_000]),
            ("long", vec![0xdd, 255, 255, 255, 255]),
        ],
    );
    agent.socket.send(frame).await;
    agent.expect_ack(3).await;
    let events = hub.events().await;
    assert_eq!(events[0]["data"], nested(100));
    assert!(events[1]["data_base64"].is_string() && events[2]["data_base64"] == "3f////8=");

    let path = "P/agents/web-1/commands";
    hub.post(path, json!({"name": "at", "args": nested(100)})).await.expect(201);
    let deep = format!(r#"{{"name": "past", "args": {}"#, "[".repeat(1 << 20));
    hub.request("POST", path).body(deep).await.problem(400, "invalid_body");
}

#[tokio::test]
async fn names_labels_and_selectors_are_limited() {
    let hub = capped().start().await;
    let labels = |count: usize| -> Value { (0..count).map(|n| (format!("l{n}"), "v")).collect() };
    hub.mint_with(json!({"name": "é".repeat(64), "labels": labels(64)})).await;
    let web = json!({"name": "web-1", "labels": {"n".repeat(128): "v".repeat(256)}});
    let web = hub.mint_with(web).await;
    for (body, limit) in [
        (json!({"name": "é".repeat(65)}), "64"),
        (json!({"name": "a", "labels": labels(65)}), "64"),
        (json!({"name": "a", "labels": {"n".repeat(129): "v"}}), "128"),
        (json!({"name": "a", "labels": {"n": "v".repeat(257)}}), "256"),
    ] {
        assert!(hub.post("P/agents", body).await.problem(400, "invalid_body").contains(limit));
    }
    let select = |terms| hub.get("P/agents").query("selector", &vec!["l0=v"; terms].join(","));
    assert_eq!(select(16).await.items().len(), 1);
    assert!(select(17).await.problem(400, "invalid_body").contains("16"));

    let mut agent = hub.connect(&web).await;
    agent.emit(&"e".repeat(255), &json!(1)).await;
    agent.send_events(&"e".repeat(256), &[json!(2)]).await;
    let refused = Frame::Refused { first: 2, last: 2, code: "invalid_name".into() };
    assert_eq!(agent.receive().await, refused);
    let command = hub.post("P/agents/web-1/commands", json!({"name": "c".repeat(256)})).await;
    assert!(command.problem(400, "invalid_body").contains("255"));
}

#[tokio::test]
async fn hello_is_limited() {
    let hub = capped().start().await;
    let web = hub.mint("web-1").await;
    let (mut agent, _) = RawAgent::challenged(hub.url(), &web, Introduction::new(random())).await;
    agent.socket.send(vec![0; (16 << 10) + 1]).await;
    assert_eq!(agent.socket.closed().await, Some(CloseCode::TOO_LARGE.0));
}

#[tokio::test]
async fn queued_commands_are_limited_for_each_agent() {
    let hub = capped().start().await;
    let (_, _) = (hub.mint("web-1").await, hub.mint("web-2").await);
    let mut last = String::new();
    for _ in 0..1000 {
        last = hub.send_command("web-1", json!({"name": "n"})).await;
    }
    let refused = hub.post("P/agents/web-1/commands", json!({"name": "n"})).await;
    assert!(refused.problem(403, "limit_exceeded").contains("1000"));
    hub.send_command("web-2", json!({"name": "n"})).await;
    hub.request("POST", &format!("P/commands/{last}/cancel")).await.ok();
    hub.send_command("web-1", json!({"name": "n"})).await;
}

#[tokio::test]
async fn open_streams_are_limited_and_leave_room_for_other_requests() {
    let hub = Hub::builder().under(&["sh", "-c", "ulimit -n 200 && exec \"$@\"", "sh"]);
    let hub = hub.start().await;
    let mut streams = Vec::new();
    for _ in 0..15 {
        streams.push(hub.get("P/events/stream").stream().await);
    }
    hub.get("P/events/stream").await.problem(429, "rate_limited");
    hub.get("P/events?wait=1").await.problem(429, "rate_limited");
    hub.mint("web-1").await;
    streams.pop();
    eventually("room", async || hub.get("P/events?wait=0.01").await.status == 200).await;
}
