//! Who is online: one connection for each agent, for as long as it shows signs of life.

use std::time::Duration;

use futures_util::SinkExt;
use lanyard_protocol::{CloseCode, Introduction};
use lanyard_tests::{Hub, Proxy, RawAgent, eventually, json, random, send_only};
use tokio_tungstenite::tungstenite::Message as WebSocketMessage;

use super::connected;

#[tokio::test]
async fn connection_is_shown_while_open_and_after_it_closed() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut introduction = Introduction::new(random());
    introduction.info.insert("host".into(), "rack-7\u{0}".into());
    let agent = RawAgent::connect_as(hub.url(), &web, introduction).await;

    let shown = hub.agent("web-1").await;
    assert_eq!(shown["connection"]["credential"], web.token[..20]);
    assert_eq!(shown["connection"]["address"], "127.0.0.1");
    assert!(shown["connection"]["info"]["host"].as_str().unwrap().starts_with("rack-7"));
    assert!(shown["last_seen_at"].is_string() && shown["connection"]["disconnected_at"].is_null());

    drop(agent);
    hub.wait_offline("web-1").await;
    let closed = &hub.agent("web-1").await["connection"];
    assert!(closed["disconnected_at"].is_string() && closed["disconnect_reason"].is_string());
}

#[tokio::test]
async fn newest_hello_wins_and_the_old_connections_end_leaves_it_online() {
    let (hub, web, mut old) = connected().await;
    let mut new = hub.connect(&web).await;
    old.expect_bye(CloseCode::REPLACED).await;
    drop(old);
    new.emit("still.here", &json!(1)).await;
    let command = hub.send_command("web-1", json!({"name": "restart"})).await;
    assert_eq!(new.expect_command().await, command);
    let shown = hub.agent("web-1").await;
    assert_eq!((&shown["online"], &shown["cloned_at"]), (&json!(true), &json!(null)));
}

#[tokio::test]
async fn agent_gets_past_its_own_half_open_connection_without_being_called_a_clone() {
    let hub = Hub::start().await;
    let (web, proxy) = (hub.mint("web-1").await, Proxy::to(hub.address()).await);
    let mut agent = RawAgent::connect(&proxy.url(), &web).await;
    for _ in 0..8 {
        proxy.strand();
        agent = agent.reconnect(&proxy.url(), &web).await;
    }
    agent.emit("back", &json!(1)).await;
    assert_eq!(hub.agent("web-1").await["cloned_at"], json!(null));
}

#[tokio::test]
async fn agent_that_keeps_restarting_is_not_called_a_clone() {
    let (hub, web, first) = connected().await;
    let mut lingering = vec![first];
    for _ in 0..8 {
        lingering.push(hub.connect(&web).await);
    }
    assert_eq!(hub.agent("web-1").await["cloned_at"], json!(null));
}

#[tokio::test]
async fn instances_that_keep_displacing_each_other_are_flagged_and_damped() {
    let (hub, web, mut holder) = connected().await;
    let (mut rival, mut damped) = (random(), false);
    for _ in 0..10 {
        let next = RawAgent::connect_as(hub.url(), &web, Introduction::new(rival)).await;
        damped = holder.expect_bye(CloseCode::REPLACED).await.is_some_and(|ms| ms >= 60_000);
        (rival, holder) = (holder.instance, next);
    }
    assert!(damped);
    holder.ping().await;
    assert!(hub.agent("web-1").await["cloned_at"].is_string());
    assert_eq!(hub.get("P/fleet").await.ok()["flagged"], 1);

    hub.rotate("web-1", 0).await;
    assert_eq!(hub.get("P/fleet").await.ok()["flagged"], 0);
}

#[tokio::test]
async fn send_only_connection_reports_beside_the_live_one_and_is_cut_off_with_it() {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let mut introduction = Introduction::new(random());
    introduction.send_only = true;
    let mut early = RawAgent::connect_as(hub.url(), &web, introduction.clone()).await;
    let command = hub.send_command("web-1", json!({"name": "restart"})).await;
    early.emit("from.script", &json!(1)).await;
    assert_eq!(hub.agent("web-1").await["online"], false);

    let mut agent = hub.connect(&web).await;
    assert_eq!(agent.expect_command().await, command);
    let mut late = RawAgent::connect_as(hub.url(), &web, introduction).await;
    late.emit("from.script", &json!(2)).await;
    agent.answer(&command, &json!("done")).await;

    hub.revoke("web-1").await;
    for mut connection in [early, agent, late] {
        connection.expect_bye(CloseCode::REVOKED).await;
    }
}

#[tokio::test]
async fn agent_has_at_most_64_send_only_connections() {
    let hub = Hub::start().await;
    let (web, mut senders) = (hub.mint("web-1").await, Vec::new());
    for _ in 0..64 {
        senders.push(RawAgent::connect_as(hub.url(), &web, send_only()).await);
    }
    let (mut extra, hello) = RawAgent::challenged(hub.url(), &web, send_only()).await;
    extra.socket.send(hello).await;
    extra.expect_bye(CloseCode::TRY_LATER).await;
    senders[0].emit("from.worker", &json!(1)).await;
}

#[tokio::test]
async fn websocket_pings_do_not_save_a_silent_agent() {
    let hub = Hub::with(&["--heartbeat", "400ms"]).await;
    let mut agent = hub.connect(&hub.mint("web-1").await).await;
    eventually("the hub to give up", async || {
        let _ = agent.socket.0.send(WebSocketMessage::Ping(Default::default())).await;
        hub.agent("web-1").await["online"] == false
    })
    .await;
    let reason = hub.agent("web-1").await["connection"]["disconnect_reason"].to_string();
    assert!(reason.contains("silent"), "{reason}");
}

#[tokio::test]
async fn silent_agent_is_closed_while_one_that_pings_stays() {
    let hub = Hub::with(&["--heartbeat", "2s"]).await;
    let (lively, silent) = (hub.mint("lively").await, hub.mint("silent").await);
    let (mut lively, mut silent) = (hub.connect(&lively).await, hub.connect(&silent).await);
    tokio::select! {
        frame = lively.receive() => panic!("{frame:?}"),
        code = silent.socket.closed() => assert_eq!(code, Some(CloseCode::SILENT.0)),
    }
    tokio::time::timeout(Duration::from_secs(1), lively.receive()).await.unwrap_err();
    assert_eq!(hub.agent("lively").await["online"], true);
}

#[tokio::test]
async fn agents_of_a_killed_hub_are_offline_after_its_restart() {
    let (mut hub, _, _agent) = connected().await;
    hub.kill();
    hub.restart().await;
    hub.wait_offline("web-1").await;
    assert_eq!(hub.get("P/fleet").await.ok()["online"], 0);
}
