//! Events arrive once and in order, or their sender hears why not.

use std::time::Duration;

use lanyard_tests::{Proxy, Sdk, eventually, json};

use super::{driver::Setup, native_preview};
use crate::{
    hub::numbers,
    sdk::{fleet, fleet_with},
};

scenarios! {
    times_bytes_and_wide_integers_arrive_whole,
    hub_that_is_killed_and_restarted_loses_and_doubles_nothing,
    event_whose_ack_was_lost_is_stored_once,
    refused_event_fails_its_own_receipt_even_if_the_refusal_was_lost,
    oversized_event_is_refused_and_the_stream_moves_on,
    full_buffer_makes_emit_wait_for_the_hub,
    full_buffer_can_drop_the_oldest_and_count_them,
    hub_that_pushes_back_for_many_heartbeats_keeps_the_connection,
    shutdown_delivers_what_is_queued,
    shutdown_without_a_hub_says_what_was_left,
}

async fn times_bytes_and_wide_integers_arrive_whole(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    let plain = json!({"text": "é🦀", "list": [1, -2.5, null, true], "wide": 1_u64 << 40});
    agent.ask("emit_native", json!({})).await.unwrap();
    agent.emit("plain", [plain.clone()]).await;
    let events = hub.wait_events(2).await;
    assert_eq!((&events[0]["data_preview"], &events[1]["data"]), (&native_preview(), &plain));
    // The time as a timestamp, the bytes as bytes, and no integer as a float.
    assert_eq!(
        events[0]["data_base64"],
        "ldf/HVNTAGtJ0gDEAgD/z///////////04AAAAAAAAAAzwAAAaMYXFB7"
    );
}

async fn hub_that_is_killed_and_restarted_loses_and_doubles_nothing(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).option("buffer_bytes", 8 << 10).connect().await;
    let emitting = agent.order("emit", json!({"name": "tick", "items": numbers(0..3000)}));
    for (progress, gently) in [(500, false), (1200, true), (2000, false)] {
        eventually("progress", async || agent.stats().await[1] >= progress).await;
        if !gently {
            hub.kill();
        }
        hub.restart().await;
    }
    agent.answer(emitting).await.unwrap();
    agent.shut_down().await;
    assert_eq!(hub.event_data().await, numbers(0..3000));
}

async fn event_whose_ack_was_lost_is_stored_once(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    proxy.stall_replies();
    agent.emit("tick", [1]).await;
    hub.wait_events(1).await;
    assert_eq!(agent.stats().await, [1, 0, 0, 0]);
    proxy.cut();
    proxy.resume();
    agent.deliver(2).await;
    assert_eq!(hub.event_data().await, [1, 2]);
}

async fn refused_event_fails_its_own_receipt_even_if_the_refusal_was_lost(sdk: Sdk) {
    let (hub, web) = fleet().await;
    hub.patch("P/agents/web-1", json!({"policy": {"allowed_events": ["tick"]}})).await.ok();
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    proxy.stall_replies();
    let before = agent.emit("tick", [1]).await;
    let (refused, after) = (agent.emit("other", [2]).await, agent.emit("tick", [3]).await);
    hub.wait_events(2).await;
    proxy.cut();
    proxy.resume();

    agent.acknowledged(after).await.unwrap();
    agent.acknowledged(before).await.unwrap();
    assert_eq!(agent.acknowledged(refused).await.unwrap_err(), "event_not_allowed");
    assert_eq!(agent.stats().await, [0, 2, 1, 0]);
}

async fn oversized_event_is_refused_and_the_stream_moves_on(sdk: Sdk) {
    let (hub, web) = fleet_with(&["--max-frame-bytes", "4KiB"]).await;
    let proxy = Proxy::to(hub.address()).await;
    proxy.stall();
    let agent = Setup::new(sdk, &proxy.url(), &web).start();
    agent.emit("before", [0]).await;
    let early = agent.emit("big", ["x".repeat(5000)]).await;
    agent.emit("after", [0]).await;
    proxy.resume();
    assert_eq!(agent.acknowledged(early).await.unwrap_err(), "too_large");

    assert_eq!(agent.try_emit("big", "x".repeat(5000)).await.err().unwrap(), "too_large");
    assert_eq!(agent.try_emit("two\nlines", 1).await.err().unwrap(), "invalid_event");
    agent.emit("big", ["x".repeat(4096 - 256 - 6)]).await;
    agent.emit("t", numbers(0..2000)).await;
    agent.ask("flush", json!({})).await.unwrap();
    assert_eq!((hub.events().await.len(), proxy.connections()), (2003, 1));
}

async fn full_buffer_makes_emit_wait_for_the_hub(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let agent = Setup::new(sdk, hub.url(), &web).option("buffer_bytes", 1000).start();
    let emitting = agent.order("emit", json!({"name": "tick", "items": numbers(0..200)}));
    eventually("a full buffer", async || agent.stats().await[0] > 0).await;
    assert_eq!(agent.try_emit("tick", 200).await.err().unwrap(), "full");
    assert!(agent.stats().await[0] < 100);
    hub.restart().await;
    agent.answer(emitting).await.unwrap();
    agent.acknowledged(emitting).await.unwrap();
    assert_eq!(hub.event_data().await, numbers(0..200));
}

async fn full_buffer_can_drop_the_oldest_and_count_them(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let setup = Setup::new(sdk, hub.url(), &web).option("buffer_bytes", 1000);
    let agent = setup.option("drop_oldest", true).start();
    let (first, last) = (agent.emit("tick", [0]).await, agent.emit("tick", numbers(1..500)).await);
    assert_eq!(agent.acknowledged(first).await.unwrap_err(), "dropped");
    hub.restart().await;
    agent.acknowledged(last).await.unwrap();
    assert_eq!(hub.event_data().await, numbers(agent.stats().await[3]..500));
}

async fn hub_that_pushes_back_for_many_heartbeats_keeps_the_connection(sdk: Sdk) {
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    hub.patch("P/agents/web-1", json!({"policy": {"events_per_second": 100}})).await.ok();
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    agent.emit("bulk", vec!["x".repeat(2000); 450]).await;
    agent.ask("flush", json!({})).await.unwrap();
    assert_eq!((agent.stats().await, proxy.connections()), ([0, 450, 0, 0], 1));
}

async fn shutdown_delivers_what_is_queued(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    proxy.stall();
    let agent = Setup::new(sdk, &proxy.url(), &web).start();
    agent.emit("tick", [1]).await;
    tokio::join!(agent.shut_down(), async { proxy.resume() });
    assert_eq!(hub.event_data().await, [1]);
    assert_eq!(agent.state("stopped").await["reason"], "shut_down");
    hub.wait_offline("web-1").await;
}

async fn shutdown_without_a_hub_says_what_was_left(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).connect().await;
    hub.kill();
    let emitted = agent.emit("tick", [1]).await;
    let flush = agent.order("flush", json!({}));
    let shutdown = agent.begin_shutdown(Duration::from_millis(100));
    assert_eq!(agent.answer(shutdown).await.unwrap_err(), "unflushed");
    assert_eq!(agent.answer(flush).await.unwrap_err(), "stopped");
    assert_eq!(agent.acknowledged(emitted).await.unwrap_err(), "stopped");
}
