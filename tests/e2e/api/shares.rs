//! No caller can use up what all callers share.

use lanyard_tests::{Api, EventStream, Hub, eventually, json, text, within};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

/// It takes 80 connections, 60 requests and 40 that wait.
async fn small_hub() -> Hub {
    let hub = Hub::builder().under(&["sh", "-c", "ulimit -n 400 && exec \"$@\"", "sh"]);
    hub.args(["--trusted-proxies", "127.0.0.1"]).start().await
}

async fn key(hub: &Hub, project: &str, role: &str) -> String {
    let new = json!({"name": role, "role": role, "project": project});
    text(&hub.post("/v1/api-keys", new).await.expect(201)["key"])
}

/// As many as the caller may open.
async fn all_streams(api: &Api) -> Vec<EventStream> {
    let mut streams = Vec::new();
    while api.get("P/events?name=none&wait=0.001").await.status == 200 {
        streams.push(api.get("P/events/stream").stream().await);
    }
    streams
}

/// Starts a request on a connection of its own, and goes no further.
async fn start(hub: &Hub, line: &str, headers: &str, body: &str) -> TcpStream {
    let mut stream = TcpStream::connect(hub.address()).await.unwrap();
    let request = format!("{line} HTTP/1.1\r\nHost: hub\r\n{headers}\r\n\r\n{body}");
    // The hub hangs up on one that it refuses.
    let _ = stream.write_all(request.as_bytes()).await;
    stream
}

#[tokio::test]
async fn one_keys_streams_leave_room_for_other_keys_and_one_projects_for_other_projects() {
    let hub = small_hub().await;
    hub.post("/v1/projects", json!({"slug": "other"})).await.expect(201);
    let mut held = Vec::new();
    for _ in 0..5 {
        held.push(all_streams(&hub.with_key(&key(&hub, "default", "readonly").await)).await);
    }
    assert_eq!(Vec::from_iter(held.iter().map(Vec::len)), [23, 6, 1, 0, 0]);

    let other = hub.with_key(&key(&hub, "other", "admin").await).in_project("other");
    let mut agent = other.connect(&other.mint("web-1").await).await;
    let send = other.post("P/agents/web-1/commands?wait=60", json!({"name": "ping"}));
    let (sent, ()) = tokio::join!(send.into_future(), async {
        let id = agent.expect_command().await;
        agent.answer(&id, &json!("pong")).await;
    });
    assert_eq!(sent.expect(201)["result"], "pong");
}

#[tokio::test]
async fn a_caller_with_no_room_to_wait_still_sends_and_learns_the_result() {
    let hub = small_hub().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let _streams = all_streams(&hub).await;
    hub.get("P/events/stream").await.problem(429, "rate_limited");

    let sent = hub.post("P/agents/web-1/commands?wait=300", json!({"name": "ping"})).await;
    let id = text(&sent.expect(201)["id"]);
    assert_eq!(agent.expect_command().await, id);
    let poll = format!("P/commands/{id}?wait=300");
    hub.get(&poll).await.problem(429, "rate_limited");
    agent.answer(&id, &json!("pong")).await;
    eventually("the result", async || hub.get(&poll).await.json["result"] == "pong").await;

    let send = hub.cli(&["send", "web-1", "ping"]).spawn();
    let id = agent.expect_command().await;
    send.line_with("waiting for the hub").await;
    agent.answer(&id, &json!("again")).await;
    assert_eq!(send.wait().await.ok(), "\"again\"\n");
    hub.cli(&["send", "web-1", "ping", "--wait", "100ms"]).await.expect(5);
}

#[tokio::test]
async fn one_keys_unfinished_bodies_leave_room_for_anothers_large_one() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let greedy = key(&hub, "default", "member").await;
    let line = "POST /v1/projects/default/agents/web-1/commands";
    let headers = format!("X-Api-Key: {greedy}\r\nContent-Length: 4194304");
    let (mut unfinished, body) = (Vec::new(), " ".repeat(2_200_000));
    let path = "P/agents/web-1/commands";
    let large = format!("{{\"name\": \"load\"{body}}}");
    let send = |key: &str| hub.with_key(key).request("POST", path).body(large.clone());
    while !send(&greedy).try_send().await.is_ok_and(|reply| reply.status == 429) {
        assert!(unfinished.len() < 100, "the key's share never fills");
        unfinished.push(start(&hub, line, &headers, &body).await);
    }
    send(hub.key()).await.expect(201);
}

#[tokio::test]
async fn one_strangers_unfinished_logins_leave_room_for_another_stranger() {
    let hub = small_hub().await;
    let mut unfinished = Vec::new();
    let from = |address| hub.anonymous().get("/v1/setup").header("x-forwarded-for", address);
    // The probe takes a place too, and can cost a login its own. So no fixed number is enough.
    while from("192.0.2.1").await.status != 429 {
        assert!(unfinished.len() < 200, "the stranger's share never fills");
        let headers = "X-Forwarded-For: 192.0.2.1\r\nContent-Length: 99";
        unfinished.push(start(&hub, "POST /v1/login", headers, "{").await);
    }
    from("192.0.2.2").await.ok();
}

#[tokio::test]
#[ignore = "holds 200 MB"]
async fn one_keys_unread_answers_are_bounded_and_its_streams_go_on_afterwards() {
    let hub = Hub::with(&["--max-frame-bytes", "16MiB"]).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    // Each takes six bytes in JSON, so the answer has 15 MiB and the database far less to do.
    agent.emit("large", &json!("\u{1}".repeat(5 << 19))).await;
    let greedy = key(&hub, "default", "readonly").await;
    let mut unread = Vec::new();
    loop {
        let headers = format!("X-Api-Key: {greedy}");
        let mut stream = start(&hub, "GET /v1/projects/default/events", &headers, "").await;
        let mut status = [0; 12];
        within("an answer", stream.read_exact(&mut status)).await.unwrap();
        if status.ends_with(b"429") {
            break;
        }
        assert_eq!(String::from_utf8_lossy(&status), "HTTP/1.1 200");
        unread.push(stream);
        assert!(unread.len() <= 10);
    }
    assert_eq!(hub.get("P/events").await.items().len(), 1);
    let mut stream = hub.with_key(&greedy).get("P/events/stream").stream().await;
    drop(unread);
    assert_eq!(stream.next().await.unwrap().data["name"], "large");
}
