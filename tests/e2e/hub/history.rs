//! Each agent's connections, and the way to them from its events.

use lanyard_protocol::{CloseCode, Introduction};
use lanyard_tests::{Hub, Minted, RawAgent, Value, eventually, json, random, send_only, text};

use super::field;

const HOME: &str = "192.0.2.7";
const THIEF: &str = "203.0.113.9";

async fn proxied() -> (Hub, Minted) {
    let hub = Hub::with(&["--trusted-proxies", "127.0.0.1"]).await;
    let web = hub.mint("web-1").await;
    (hub, web)
}

async fn history(hub: &Hub) -> Vec<Value> {
    hub.all("P/agents/web-1/connections").await
}

async fn alarms(hub: &Hub) -> Vec<Value> {
    hub.get("P/audit?action=security.two_addresses").await.items()
}

#[tokio::test]
async fn copied_credential_that_sends_and_then_displaces_leaves_a_trace() {
    let (mut hub, web) = proxied().await;
    let mut real = RawAgent::connect_from(hub.url(), &web, Introduction::new(random()), HOME).await;
    real.emit("reading", &json!("true")).await;
    RawAgent::connect_from(hub.url(), &web, send_only(), THIEF)
        .await
        .emit("reading", &json!("forged"))
        .await;
    eventually("the sender to close", async || {
        history(&hub).await[0]["disconnected_at"].is_string()
    })
    .await;
    let _thief = RawAgent::connect_from(hub.url(), &web, Introduction::new(random()), THIEF).await;
    real.expect_bye(CloseCode::REPLACED).await;

    let all = history(&hub).await;
    assert_eq!(field(&all, "address"), [THIEF, THIEF, HOME]);
    assert_eq!(field(&all, "send_only"), [false, true, false]);
    assert_eq!(field(&all, "credential"), [&web.token[..20]; 3]);
    assert_eq!(
        field(&all, "disconnect_reason"),
        [json!(null), json!("connection_lost"), json!("replaced")]
    );
    assert_eq!(field(&all, "also_used_from"), [json!([HOME]), json!([HOME]), json!([THIEF])]);
    let first = hub.get("P/agents/web-1/connections?limit=2").await.ok();
    let rest = hub.get("P/agents/web-1/connections").query("after", &text(&first["next"])).await;
    assert_eq!(rest.items(), all[2..]);

    let origins = field(&hub.events().await, "connection");
    assert_eq!(field(&origins, "id"), [all[2]["id"].clone(), all[1]["id"].clone()]);
    assert_eq!(field(&origins, "address"), [HOME, THIEF]);
    let brought = |path| hub.get(path).query("connection", &text(&all[1]["id"]));
    assert_eq!(field(&brought("P/events?agent=web-1").await.items(), "data"), ["forged"]);
    brought("P/events").await.problem(400, "invalid_body");
    let [alarm] = &alarms(&hub).await[..] else { panic!("one alarm an hour") };
    assert_eq!(
        (&alarm["address"], &alarm["detail"]["other_address"]),
        (&json!(THIEF), &json!(HOME))
    );

    let _sender = RawAgent::connect_from(hub.url(), &web, send_only(), THIEF).await;
    hub.kill();
    hub.restart().await;
    let are_closed =
        async || field(&history(&hub).await[..2], "disconnect_reason") == ["node_lost"; 2];
    eventually("the crash to close both", are_closed).await;
}

#[tokio::test]
async fn roaming_a_new_credential_and_taking_turns_are_not_two_at_once() {
    let (hub, web) = proxied().await;
    let laptop = || Introduction::new([7; 16]);
    let _office = RawAgent::connect_from(hub.url(), &web, laptop(), HOME).await;
    let _train = RawAgent::connect_from(hub.url(), &web, laptop(), "198.51.100.1").await;
    let _script = RawAgent::connect_from(hub.url(), &web, send_only(), "198.51.100.1").await;
    let moved = hub.rotate("web-1", 3600).await;
    drop(
        RawAgent::connect_from(hub.url(), &moved, Introduction::new(random()), "198.51.100.2")
            .await,
    );
    hub.wait_offline("web-1").await;
    hub.database().execute("UPDATE presence SET disconnected_at = disconnected_at - 1").await;
    RawAgent::connect_from(hub.url(), &moved, Introduction::new(random()), "198.51.100.3").await;

    assert_eq!(field(&history(&hub).await, "also_used_from"), vec![json!([]); 5]);
    assert!(alarms(&hub).await.is_empty());
}

#[tokio::test]
async fn history_is_bounded_and_reconnecting_pushes_no_address_out() {
    let (hub, web) = proxied().await;
    RawAgent::connect_from(hub.url(), &web, Introduction::new(random()), THIEF).await;
    for _ in 0..100 {
        RawAgent::connect_from(hub.url(), &web, Introduction::new([7; 16]), HOME).await;
    }
    let all = history(&hub).await;
    assert!((65..=82).contains(&all.len()), "{}", all.len());
    assert_eq!(all.last().unwrap()["address"], THIEF);

    RawAgent::connect_from(hub.url(), &web, send_only(), HOME).await;
    assert_eq!(history(&hub).await.len(), 66);
}
