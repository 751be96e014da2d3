//! Requests that are already open when their caller loses access.

use lanyard_tests::{Hub, eventually, json, within};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::cast::*;

#[tokio::test]
async fn revoking_a_key_ends_its_stream_and_no_other() {
    let hub = Hub::start().await;
    let (gone, kept) = (key(&hub, json!({})).await, key(&hub, json!({})).await);
    let (ending, mut lasting) = (follow(&gone).await, follow(&kept).await);
    hub.delete(&gone.path()).await.expect(204);
    hub.connect(&hub.mint("web-1").await).await.emit("after", &json!(1)).await;

    expect_ended(ending, "invalid_credential").await;
    assert_eq!(lasting.next().await.unwrap().data["name"], "after");
}

#[tokio::test]
async fn no_event_overtakes_the_news_of_a_revocation() {
    let hub = Hub::start().await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    let (streamer, poller) = (key(&hub, json!({})).await, key(&hub, json!({})).await);
    let stream = follow(&streamer).await;
    let poll = tokio::spawn(poller.get("P/events?wait=300").into_future());
    eventually("the poll to get in", async || {
        hub.get(&poller.path()).await.ok()["last_used_at"].is_string()
    })
    .await;

    // As on a node that has not yet heard of it.
    hub.database().execute("UPDATE api_keys SET revoked_at = 1 WHERE name = 'test'").await;
    agent.emit("after", &json!(1)).await;
    expect_ended(stream, "invalid_credential").await;
    within("the poll", poll).await.unwrap().problem(401, "invalid_credential");
}

#[tokio::test]
async fn revoking_a_key_ends_its_long_polls() {
    let hub = Hub::start().await;
    hub.mint("web-1").await;
    let command = hub.send_command("web-1", json!({"name": "restart"})).await;
    for (method, path, body) in [
        ("GET", "P/events?wait=300".into(), None),
        ("GET", format!("P/commands/{command}?wait=300"), None),
        ("POST", "P/agents/web-1/commands?wait=300".into(), Some(json!({"name": "restart"}))),
    ] {
        let poller = key(&hub, json!({})).await;
        let request =
            body.iter().fold(poller.request(method, &path), |request, body| request.json(body));
        let poll = tokio::spawn(request.into_future());
        eventually("the poll to get in", async || {
            hub.get(&poller.path()).await.ok()["last_used_at"].is_string()
        })
        .await;
        hub.delete(&poller.path()).await.expect(204);
        within(&path, poll).await.unwrap().problem(401, "invalid_credential");
    }
}

#[tokio::test]
async fn a_stream_ends_with_the_grace_of_its_key() {
    let hub = Hub::start().await;
    for grace in [0, 1] {
        let old = key(&hub, json!({})).await;
        let stream = follow(&old).await;
        hub.post(&format!("{}/rotate", old.path()), json!({"grace_seconds": grace})).await.ok();
        expect_ended(stream, "invalid_credential").await;
    }
}

#[tokio::test]
async fn a_stream_ends_with_its_session_or_membership() {
    let hub = Hub::start().await;
    let first = person(&hub, "dev@example.com", "member").await;
    let second = log_in(&hub, "dev@example.com").await;
    let streams = (follow(&first).await, follow(&second).await);

    first.request("POST", "/v1/logout").await.expect(204);
    expect_ended(streams.0, "invalid_credential").await;
    hub.delete("P/members/dev@example.com").await.expect(204);
    expect_ended(streams.1, "not_found").await;
}

#[tokio::test]
async fn revoking_a_key_breaks_off_its_backup() {
    // Well above what the sockets hold.
    const BYTES: usize = 32 << 20;
    let hub = Hub::builder().sqlite().start().await;
    hub.database().execute(&format!("CREATE TABLE ballast AS SELECT zeroblob({BYTES})")).await;
    let thief = key(&hub, json!({"role": "owner"})).await;
    let head = format!(
        "POST /v1/backup HTTP/1.1\r\nHost: hub\r\nX-Api-Key: {}\r\nConnection: close\r\n\r\n",
        thief.secret
    );
    let mut socket = TcpStream::connect(hub.address()).await.unwrap();
    socket.write_all(head.as_bytes()).await.unwrap();
    let mut status = [0; 12];
    within("the answer", socket.read_exact(&mut status)).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");

    hub.delete(&thief.path()).await.expect(204);
    let mut rest = Vec::new();
    let _ = within("the download to end", socket.read_to_end(&mut rest)).await;
    assert!(rest.len() < BYTES, "{} bytes arrived", rest.len());
}

#[tokio::test]
async fn a_body_that_arrives_after_the_revocation_mints_nothing() {
    let hub = Hub::start().await;
    for path in ["/v1/projects/default/agents", "/v1/api-keys"] {
        let late = key(&hub, json!({})).await;
        let body = r#"{"name": "late"}"#;
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: hub\r\nX-Api-Key: {}\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n",
            late.secret,
            body.len()
        );
        let mut socket = TcpStream::connect(hub.address()).await.unwrap();
        socket.write_all(head.as_bytes()).await.unwrap();
        let mut go_on = [0; b"HTTP/1.1 100 Continue\r\n\r\n".len()];
        within("the hub to ask for the body", socket.read_exact(&mut go_on)).await.unwrap();
        assert!(go_on.starts_with(b"HTTP/1.1 100"));

        hub.delete(&late.path()).await.expect(204);
        socket.write_all(body.as_bytes()).await.unwrap();
        let mut status = [0; 12];
        within("the answer", socket.read_exact(&mut status)).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&status), "HTTP/1.1 401", "{path}");
    }
}
