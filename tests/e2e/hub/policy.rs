//! What an agent may send and be sent, from where, and how much.

use std::time::{Duration, Instant};

use lanyard_protocol::{CloseCode, SUBPROTOCOL};
use lanyard_tests::{Frame, Hub, RawAgent, Socket, Value, json, pack};

use super::{connected, field, numbers, refusal};

async fn set_policy(hub: &Hub, policy: Value) {
    hub.patch("P/agents/web-1", json!({"policy": policy})).await.ok();
}

async fn expect_refused(agent: &mut RawAgent, first: u64, last: u64, code: &str) {
    assert_eq!(agent.receive().await, Frame::Refused { first, last, code: code.into() });
    agent.expect_ack(agent.next - 1).await;
}

#[tokio::test]
async fn event_that_is_not_allowed_is_refused_at_once_and_again_if_resent() {
    let (hub, web, mut agent) = connected().await;
    set_policy(&hub, json!({"allowed_events": ["disk.*", "up"]})).await;
    agent.next = 5;
    for _ in 0..2 {
        let events = ["disk.full", "update", "disk", "up"].map(|name| (name, pack(&0)));
        let frame = agent.seal_events(1, &events);
        agent.socket.send(frame).await;
        expect_refused(&mut agent, 2, 3, "event_not_allowed").await;
        agent = agent.reconnect(hub.url(), &web).await;
    }
    assert_eq!(field(&hub.events().await, "name"), ["disk.full", "up"]);
}

#[tokio::test]
async fn refused_event_is_never_acknowledged_as_stored_however_many_there_were() {
    let (hub, web, mut agent) = connected().await;
    set_policy(&hub, json!({"allowed_events": ["yes"]})).await;
    let events: Vec<_> = ["no", "yes"].repeat(600).into_iter().map(|it| (it, pack(&0))).collect();
    for oldest in ["event_not_allowed", "outcome_unknown"] {
        let frame = agent.seal_events(1, &events);
        agent.socket.send(frame).await;
        let mut refused = Vec::new();
        loop {
            match agent.receive().await {
                Frame::Refused { first, last, code } => refused.push((first..=last, code)),
                Frame::Ack { through: 1200, .. } => break,
                Frame::Ack { .. } => {}
                other => panic!("{other:?}"),
            }
        }
        assert_eq!(refused[0].1, oldest);
        assert!((1..1200).step_by(2).all(|no| refused.iter().any(|(run, _)| run.contains(&no))));
        agent = agent.reconnect(hub.url(), &web).await;
    }
    assert_eq!(hub.events().await.len(), 600);
}

#[tokio::test]
async fn projects_defaults_hold_where_the_agents_policy_is_silent() {
    let (hub, _, mut agent) = connected().await;
    let defaults = json!({"allowed_events": [], "allowed_commands": ["status"]});
    hub.patch("P", json!({"policy": defaults})).await.ok();
    agent.send_events("up", &[json!(1)]).await;
    expect_refused(&mut agent, 1, 1, "event_not_allowed").await;

    set_policy(&hub, json!({"allowed_events": ["*"]})).await;
    agent.emit("up", &json!(2)).await;
    let reboot = hub.post("P/agents/web-1/commands", json!({"name": "reboot"})).await;
    reboot.problem(403, "command_not_allowed");
    hub.send_command("web-1", json!({"name": "status"})).await;
}

#[tokio::test]
async fn queued_command_that_is_no_longer_allowed_is_not_sent() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let reboot = hub.send_command("web-1", json!({"name": "reboot"})).await;
    let status = hub.send_command("web-1", json!({"name": "status"})).await;
    set_policy(&hub, json!({"allowed_commands": ["status"]})).await;
    assert_eq!(hub.connect(&web).await.expect_command().await, status);
    assert_eq!(hub.command(&reboot).await["sent_at"], Value::Null);
}

#[tokio::test]
async fn address_allow_list_closes_open_sockets_and_believes_only_trusted_proxies() {
    let (mut hub, web, mut agent) = connected().await;
    set_policy(&hub, json!({"allowed_addresses": ["192.0.2.0/24"]})).await;
    agent.expect_bye(CloseCode::FROZEN).await;
    refusal(hub.url(), &web.token).await.problem(403, "address_not_allowed");

    let url = hub.url().to_owned();
    let forwarded = async |chain| {
        let protocol = ("sec-websocket-protocol", SUBPROTOCOL);
        let headers = [("x-api-key", &*web.token), ("x-forwarded-for", chain), protocol];
        Socket::open_with(&url, &headers).await.is_ok()
    };
    assert!(!forwarded("192.0.2.7").await);
    hub.set_args(&["--trusted-proxies", "127.0.0.1"]);
    hub.restart().await;
    assert!(forwarded("192.0.2.7").await);
    assert!(!forwarded("192.0.2.7, 198.51.100.1").await);
}

#[tokio::test]
async fn rate_slows_an_agent_down_without_losing_an_event_or_the_connection() {
    let hub = Hub::with(&["--heartbeat", "1500ms"]).await;
    let web = hub.mint_with(json!({"name": "web-1", "policy": {"events_per_second": 10}})).await;
    let mut agent = hub.connect(&web).await;
    let started = Instant::now();
    agent.send_events("n", &numbers(1..=60)).await;
    for number in 61..=70 {
        agent.send_events("n", &[json!(number)]).await;
    }
    agent.expect_ack(70).await;
    assert!(started.elapsed() > Duration::from_secs(4), "{:?}", started.elapsed());
    assert_eq!(hub.event_data().await, numbers(1..=70));
}

#[tokio::test]
async fn agent_that_is_being_slowed_down_is_cut_off_at_once() {
    let (hub, _, mut agent) = connected().await;
    set_policy(&hub, json!({"events_per_second": 1})).await;
    agent.send_events("n", &numbers(0..1000)).await;
    agent.send_events("n", &numbers(0..1000)).await;
    hub.revoke("web-1").await;
    agent.expect_bye(CloseCode::REVOKED).await;
}

#[tokio::test]
async fn each_quota_refuses_what_is_over_it_also_after_a_restart() {
    // Each event is two bytes: its name and its number.
    for (quota, limit) in
        [("daily_events", 3), ("monthly_events", 3), ("daily_bytes", 7), ("monthly_bytes", 6)]
    {
        let (mut hub, web, mut agent) = connected().await;
        set_policy(&hub, json!({quota: limit})).await;
        agent.send_events("n", &numbers(1..=5)).await;
        expect_refused(&mut agent, 4, 5, "limit_exceeded").await;
        hub.kill();
        hub.restart().await;
        agent = agent.reconnect(hub.url(), &web).await;
        agent.send_events("n", &[json!(6)]).await;
        expect_refused(&mut agent, 6, 6, "limit_exceeded").await;

        set_policy(&hub, json!({})).await;
        agent.emit("n", &json!(7)).await;
        assert_eq!(hub.event_data().await, [1, 2, 3, 7], "{quota}");
    }
}

#[tokio::test]
async fn agent_and_operator_see_the_same_use_and_a_new_day_resets_it() {
    let (hub, web, mut agent) = connected().await;
    set_policy(&hub, json!({"daily_events": 2})).await;
    agent.emit_all("n", &numbers(1..=2)).await;
    let own = hub.with_key(&web.token).get("/v1/limits").await.ok();
    assert_eq!(own, hub.get("P/agents/web-1/limits").await.ok());
    let day = &own["day"];
    assert_eq!([&day["events"], &day["bytes"], &day["max_events"]], [2, 4, 2]);
    assert!(day["resets_at"].as_str().unwrap().ends_with("T00:00:00.000Z"));
    hub.get("/v1/limits").await.problem(401, "invalid_credential");

    hub.database().execute("UPDATE ledgers SET counted_at = counted_at - 86400000").await;
    agent.emit("n", &json!(3)).await;
    assert_eq!(hub.get("P/agents/web-1/limits").await.ok()["day"]["events"], 1);
}
