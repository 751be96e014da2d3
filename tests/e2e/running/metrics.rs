use lanyard_protocol::{CloseCode, Message};
use lanyard_tests::{Api, Hub, Program, Socket, eventually, json, repository, text};

async fn scrape(api: &Api) -> String {
    let reply = api.get("/metrics").await;
    reply.ok();
    reply.text
}

fn value(page: &str, series: &str) -> Option<f64> {
    page.lines().find_map(|line| {
        line.strip_prefix("lanyard_")?.strip_prefix(series)?.strip_prefix(' ')?.parse().ok()
    })
}

async fn reaches(api: &Api, series: &str, expected: f64) {
    let what = format!("{series} to be {expected}");
    eventually(&what, async || value(&scrape(api).await, series) == Some(expected)).await;
}

/// A connection, three events, a command, a replayed frame and a wrong token.
async fn exercise(hub: &Hub) {
    let web = hub.mint("web-1").await;
    let mut agent = hub.connect(&web).await;
    reaches(hub, "connections", 1.0).await;
    agent.emit_all("tick", &[json!(1), json!(2), json!(3)]).await;
    let id = hub.send_command("web-1", json!({"name": "ping"})).await;
    agent.expect_command().await;
    reaches(hub, "commands_open{state=\"sent\"}", 1.0).await;
    agent.answer(&id, &json!("pong")).await;
    let ping = agent.seal(&Message::Ping);
    agent.socket.send(ping.clone()).await;
    agent.socket.send(ping).await;
    agent.expect_bye(CloseCode::BAD_NONCE).await;
    drop(agent);
    Socket::open(hub.url(), "lya_wrong").await.unwrap_err();
    reaches(hub, "connections", 0.0).await;
    hub.send_command("web-1", json!({"name": "later"})).await;
}

#[tokio::test]
async fn metrics_count_what_happened_and_name_no_agent() {
    let hub = Hub::start().await;
    exercise(&hub).await;
    for (series, expected) in [
        ("handshakes_total{outcome=\"welcomed\"}", 1.0),
        ("handshakes_total{outcome=\"invalid_credential\"}", 1.0),
        ("handshakes_pending", 0.0),
        ("disconnects_total{reason=\"bad_nonce\"}", 1.0),
        ("refusals_total{reason=\"bad_nonce\"}", 1.0),
        ("refusals_total{reason=\"bad_signature\"}", 0.0),
        ("events_stored_total", 3.0),
        ("command_seconds_count", 1.0),
        ("commands_open{state=\"queued\"}", 1.0),
        ("commands_open{state=\"sent\"}", 0.0),
        ("intake_jobs", 0.0),
        ("webhook_queue_messages", 0.0),
    ] {
        reaches(&hub, series, expected).await;
    }
    let page = scrape(&hub).await;
    for series in
        ["frames_received_total", "frames_sent_total", "commit_seconds_count", "event_log_bytes"]
    {
        assert!(value(&page, series) >= Some(4.0), "{series} in {page}");
    }
    assert!(!page.contains("web-1") && !page.contains("agt_"), "{page}");

    let manual = std::fs::read_to_string(repository().join("docs/deploy.md")).unwrap();
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(manual.contains(&format!("`{name}`")), "docs/deploy.md lacks {name}");
    }
}

#[tokio::test]
async fn metrics_need_a_key_for_the_whole_hub() {
    let hub = Hub::start().await;
    let key =
        async |body| hub.with_key(&text(&hub.post("/v1/api-keys", body).await.expect(201)["key"]));
    hub.anonymous().get("/metrics").await.problem(401, "unauthenticated");
    let admin = key(json!({"name": "admin", "role": "admin", "project": "default"})).await;
    admin.get("/metrics").await.problem(403, "permission_denied");
    scrape(&key(json!({"name": "prometheus", "scopes": ["metrics:read"]})).await).await;
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_finds_nothing_to_criticise() {
    let hub = Hub::start().await;
    let fresh = scrape(&hub).await;
    exercise(&hub).await;
    for page in [fresh, scrape(&hub).await] {
        let checked =
            Program::tool("promtool").args(["check", "metrics"]).stdin(page).await.expect(0);
        assert_eq!(checked.stdout + &checked.stderr, "");
    }
}
