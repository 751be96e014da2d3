//! What the route checks before any tool runs.

use lanyard_tests::{Hub, json};

use super::*;
use crate::sdk::assert_says;

fn list(api: &Api) -> Request {
    message(post(api), "tools/list", json!({}))
}

#[tokio::test]
async fn any_host_is_served_but_only_the_hubs_own_origin() {
    let hub = Hub::with(&["--public-url", "https://hub.example.com/fleet"]).await;
    let from = |host, origin| list(&hub).header("host", host).header("origin", origin);
    list(&hub).header("host", "hub.internal:8080").await.ok();
    from("hub.internal", "https://hub.example.com").await.ok();
    from("localhost:7420", "http://localhost:7420").await.ok();
    for (host, origin) in [
        ("evil.example.com", "http://evil.example.com"),
        ("hub.example.com", "http://hub.example.com"),
        ("hub.example.com", "https://hub.example.com:8443"),
        ("localhost:7420", "http://localhost:3000"),
        ("localhost:7420", "null"),
        ("localhost:7420", ""),
    ] {
        assert_says(from(host, origin).await.problem(403, "permission_denied"), &["Origin"]);
    }
}

#[tokio::test]
async fn older_revision_works_without_a_session_and_others_are_told_what_there_is() {
    let hub = Hub::start().await;
    let send = |method, params| {
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        accepting(post(&hub)).json(&body)
    };
    for asked in ["2025-11-25", "2024-11-05"] {
        let client = json!({"name": "test", "version": "1"});
        let params = json!({"protocolVersion": asked, "capabilities": {}, "clientInfo": client});
        let reply = send("initialize", params).await;
        assert_eq!(reply.ok()["result"]["protocolVersion"], "2025-11-25");
        assert_eq!(reply.header("mcp-session-id"), None);
    }
    let old =
        send("tools/call", json!({"name": FIND})).header("mcp-protocol-version", "2025-11-25");
    assert_eq!(answered(&old.await)["agents"], json!([]));
    let found = message(post(&hub), "server/discover", json!({})).await.ok();
    assert_eq!(found["result"]["supportedVersions"], json!([REVISION, "2025-11-25"]));
    assert_eq!(list(&hub).await.ok()["result"]["cacheScope"], "private");
    for method in ["GET", "DELETE"] {
        accepting(hub.request(method, "P/mcp")).await.problem(405, "method_not_allowed");
    }
}

#[tokio::test]
async fn malformed_and_oversized_requests_are_refused() {
    let hub = Hub::start().await;
    let raw =
        |body: &[u8]| accepting(post(&hub)).header("content-type", "application/json").body(body);
    let deep =
        format!(r#"{{"jsonrpc": "2.0", "id": 1, "method": "ping", "params": {}"#, "[".repeat(9000));
    let batch = r#"[{"jsonrpc": "2.0", "id": 1, "method": "tools/list"}]"#;
    for body in [&b""[..], b"{", b"\xff", b"7", batch.as_bytes(), deep.as_bytes()] {
        assert!(raw(body).await.expect(400)["error"]["code"].is_i64());
    }
    let padded = json!({"_meta": {"padding": "x".repeat(40_000)}});
    message(post(&hub), "tools/list", padded).await.problem(413, "too_large");
    for (name, value) in [("wait", "301"), ("timeout_seconds", "0"), ("ttl_seconds", "soon")] {
        assert_says(list(&hub).query(name, value).await.problem(400, "invalid_body"), &[name]);
    }
}

#[tokio::test]
async fn each_message_counts_against_the_keys_rate_limit() {
    let hub = Hub::start().await;
    let body = json!({"name": "slow", "rate_limit_per_minute": 2});
    let key = hub.with_key(&text(&hub.post("/v1/api-keys", body).await.expect(201)["key"]));
    // Two windows' worth, in case one ends meanwhile.
    let mut statuses = Vec::new();
    for _ in 0..5 {
        statuses.push(list(&key).await.status);
    }
    assert!(statuses[0] == 200 && statuses.contains(&429), "{statuses:?}");
}
