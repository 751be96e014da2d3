//! `P/activity`, and the counts beside it.

use std::collections::BTreeMap;

use lanyard_protocol::Introduction;
use lanyard_tests::{Api, Hub, Minted, RawAgent, Socket, Value, eventually, json, random, text};

async fn steps(api: &Api, span: &str) -> Vec<Value> {
    api.get("P/activity").query("span", span).await.ok()["steps"].as_array().unwrap().clone()
}

/// The most online, all events, and all refusals by reason.
async fn totals(api: &Api, span: &str) -> Value {
    let (mut online, mut events, mut refusals) = (0, 0, BTreeMap::<String, u64>::new());
    for step in steps(api, span).await {
        online = online.max(step["online"].as_u64().unwrap());
        events += step["events"].as_u64().unwrap();
        for (reason, count) in step["refusals"].as_object().unwrap() {
            *refusals.entry(reason.clone()).or_default() += count.as_u64().unwrap();
        }
    }
    json!({"online": online, "events": events, "refusals": refusals})
}

async fn forge_hello(hub: &Hub, agent: &Minted) {
    let introduction = Introduction::new(random());
    let (mut raw, mut hello) = RawAgent::challenged(hub.url(), agent, introduction).await;
    *hello.last_mut().unwrap() ^= 1;
    raw.socket.send(hello).await;
    assert_eq!(raw.socket.closed().await, Some(4001));
}

#[tokio::test]
async fn events_and_refusals_are_counted_for_their_project_and_outlive_a_restart() {
    let mut hub = Hub::start().await;
    hub.post("/v1/projects", json!({"slug": "other"})).await.expect(201);
    let web = hub.mint_with(json!({"name": "web", "policy": {"allowed_events": ["ok"]}})).await;
    let mut agent = hub.connect(&web).await;
    agent.emit_all("ok", &[json!(1), json!(2), json!(3)]).await;
    agent.send_events("other", &[json!(4), json!(5)]).await;
    agent.receive().await;
    drop(agent);
    forge_hello(&hub, &web).await;
    hub.freeze("web").await;
    assert!(Socket::open(hub.url(), &web.token).await.is_err());
    hub.restart().await;

    for span in ["hour", "day"] {
        let counted = totals(&hub, span).await;
        assert_eq!(counted["events"], 3);
        let refusals = json!({"bad_signature": 1, "event_not_allowed": 2, "frozen": 1});
        assert_eq!(counted["refusals"], refusals);
        let other = totals(&hub.in_project("other"), span).await;
        assert_eq!(other, json!({"online": 0, "events": 0, "refusals": {}}));
    }
}

#[tokio::test]
async fn a_span_has_every_step_in_order_and_an_unknown_one_is_refused() {
    let hub = Hub::start().await;
    for (span, count) in [("hour", 60), ("day", 96)] {
        let steps = steps(&hub, span).await;
        assert_eq!(steps.len(), count);
        assert!(steps.is_sorted_by(|a, b| text(&a["time"]) < text(&b["time"])));
    }
    hub.get("P/activity?span=year").await.problem(400, "invalid_body");
}

#[tokio::test]
async fn agents_online_are_sampled_and_old_readings_are_dropped() {
    let hub = Hub::start().await;
    hub.database().execute("INSERT INTO activity VALUES (1, 1, 'events', 1)").await;
    let mut first = hub.connect(&hub.mint("first").await).await;
    let mut second = hub.connect(&hub.mint("second").await).await;
    // If the first sample came too early, the next is up to a minute away: more than one wait.
    let sampled = async || totals(&hub, "hour").await["online"] == 2;
    let minute = async || steps(&hub, "hour").await[0]["time"].clone();
    let start = minute().await;
    let mut alive = async || {
        first.ping().await;
        second.ping().await;
    };
    eventually("a sample or the next minute", async || {
        alive().await;
        sampled().await || minute().await != start
    })
    .await;
    eventually("a sample of both", async || {
        alive().await;
        sampled().await
    })
    .await;
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM activity WHERE minute = 1").await, 0);
}

#[tokio::test]
async fn a_revoked_agent_no_longer_counts_as_flagged() {
    let hub = Hub::start().await;
    forge_hello(&hub, &hub.mint("web").await).await;
    eventually("the flag", async || hub.get("P/fleet").await.ok()["flagged"] == 1).await;
    hub.revoke("web").await;
    assert_eq!(hub.get("P/fleet").await.ok()["flagged"], 0);
    assert!(hub.get("P/agents?flagged=true").await.items().is_empty());
}
