//! Events arrive once and in order, or their sender hears why not.

use std::time::Duration;

use lanyard_agent::{Error, WhenFull};
use lanyard_tests::{PATIENCE, Proxy, eventually, json, within};
use serde::Serialize;

use super::{assert_says, builder, deliver, fleet, fleet_with, offline};
use crate::hub::numbers;

#[tokio::test]
async fn typed_event_reads_as_its_json_would() {
    #[derive(Serialize)]
    enum Outcome {
        Failed { code: i8 },
    }
    #[derive(Serialize)]
    struct Report {
        host: std::net::Ipv4Addr,
        outcome: Outcome,
        load: Option<f64>,
    }
    let (hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).connect().await.unwrap();
    let outcome = Outcome::Failed { code: -1 };
    let report = Report { host: [127, 0, 0, 1].into(), outcome, load: Some(0.1) };
    agent.emit("deploy.finished", &report).await.unwrap().acknowledged().await.unwrap();
    let event = hub.events().await.remove(0);
    assert_eq!((&event["name"], &event["data"]), (&json!("deploy.finished"), &json!(report)));
}

#[tokio::test]
async fn hub_that_is_killed_and_restarted_loses_and_doubles_nothing() {
    let (mut hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).buffer_bytes(8 << 10).connect().await.unwrap();
    let sender = agent.clone();
    let emitting = tokio::spawn(async move {
        for number in 0..6000 {
            sender.emit("tick", &number).await.unwrap();
        }
    });
    for (progress, gently) in [(1000, false), (2500, true), (4000, false)] {
        within("progress", async {
            while agent.stats().acknowledged < progress {
                tokio::task::yield_now().await;
            }
        })
        .await;
        if !gently {
            hub.kill();
        }
        hub.restart().await;
    }
    within("the last emit", emitting).await.unwrap();
    agent.shutdown(PATIENCE).await.unwrap();
    assert_eq!(hub.event_data().await, numbers(0..6000));
}

#[tokio::test]
async fn event_whose_ack_was_lost_is_stored_once() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = builder(&proxy.url(), &web).connect().await.unwrap();
    proxy.stall_replies();
    agent.emit("tick", &1).await.unwrap();
    hub.wait_events(1).await;
    assert_eq!(agent.stats().pending, 1);
    proxy.cut();
    proxy.resume();
    deliver(&agent, 2).await;
    assert_eq!(hub.event_data().await, [1, 2]);
}

#[tokio::test]
async fn refused_event_fails_its_own_receipt_even_if_the_refusal_was_lost() {
    let (hub, web) = fleet().await;
    hub.patch("P/agents/web-1", json!({"policy": {"allowed_events": ["tick"]}})).await.ok();
    let proxy = Proxy::to(hub.address()).await;
    let agent = builder(&proxy.url(), &web).connect().await.unwrap();
    proxy.stall_replies();
    let [before, refused, after] = ["tick", "other", "tick"].map(|n| agent.try_emit(n, n).unwrap());
    hub.wait_events(2).await;
    proxy.cut();
    proxy.resume();

    within("the ack", after.acknowledged()).await.unwrap();
    before.acknowledged().await.unwrap();
    let Err(Error::Refused(refusal)) = refused.acknowledged().await else { panic!("stored") };
    assert_eq!(refusal.code, "event_not_allowed");
    let stats = agent.stats();
    assert_eq!((stats.acknowledged, stats.refused, stats.pending), (2, 1, 0));
}

#[tokio::test]
async fn oversized_event_is_refused_and_the_stream_moves_on() {
    let (hub, web) = fleet_with(&["--max-frame-bytes", "4KiB"]).await;
    let agent = builder(hub.url(), &web).start().await.unwrap();
    let early = agent.try_emit("big", &"x".repeat(5000)).unwrap();
    assert_says(within("its end", early.acknowledged()).await.unwrap_err(), &["too_large"]);

    let Err(Error::TooLarge { limit, .. }) = agent.emit("big", &"x".repeat(5000)).await else {
        panic!("it was taken");
    };
    assert!(matches!(agent.emit("two\nlines", &1).await, Err(Error::InvalidName)));
    agent.emit("big", &"x".repeat(limit - 6)).await.unwrap();
    for number in 0..2000 {
        agent.emit("t", &number).await.unwrap();
    }
    within("the acks", agent.flush()).await.unwrap();
    assert_eq!(hub.events().await.len(), 2001);
}

#[tokio::test]
async fn full_buffer_makes_emit_wait_for_the_hub() {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let agent = builder(hub.url(), &web).buffer_bytes(1000).start().await.unwrap();
    let queued = (0..1000).take_while(|number| agent.try_emit("tick", number).is_ok()).count();
    assert!((40..100).contains(&queued), "{queued}");
    let last = queued as u64;
    assert!(matches!(agent.try_emit("tick", &last), Err(Error::Full)));
    tokio::join!(deliver(&agent, last), hub.restart());
    assert_eq!(hub.event_data().await, numbers(0..=last));
}

#[tokio::test]
async fn full_buffer_can_drop_the_oldest_and_count_them() {
    let (mut hub, web) = fleet().await;
    hub.kill();
    let builder = builder(hub.url(), &web).buffer_bytes(1000).when_full(WhenFull::DropOldest);
    let agent = builder.start().await.unwrap();
    let receipts: Vec<_> = (0..500).map(|n| agent.try_emit("tick", &n).unwrap()).collect();
    assert!(matches!(receipts[0].acknowledged().await, Err(Error::Dropped)));
    hub.restart().await;
    within("the ack", receipts[499].acknowledged()).await.unwrap();
    assert_eq!(hub.event_data().await, numbers(agent.stats().dropped..500));
}

#[tokio::test]
async fn hub_that_pushes_back_for_many_heartbeats_keeps_the_connection() {
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    hub.patch("P/agents/web-1", json!({"policy": {"events_per_second": 100}})).await.ok();
    let agent = builder(hub.url(), &web).connect().await.unwrap();
    let mut states = agent.states();
    states.next().await;
    for _ in 0..550 {
        agent.emit("bulk", &"x".repeat(2000)).await.unwrap();
    }
    tokio::select! {
        flushed = within("the acks", agent.flush()) => flushed.unwrap(),
        state = states.next() => panic!("the agent became {state:?}"),
    }
}

#[tokio::test]
async fn shutdown_and_dropping_the_agent_both_deliver_what_is_queued() {
    let (hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).start().await.unwrap();
    agent.try_emit("tick", &1).unwrap();
    agent.shutdown(PATIENCE).await.unwrap();
    assert_eq!(hub.event_data().await, [1]);
    hub.wait_offline("web-1").await;

    builder(hub.url(), &web).connect().await.unwrap().try_emit("tick", &2).unwrap();
    eventually("the event", async || hub.event_data().await == [1, 2]).await;
    hub.wait_offline("web-1").await;
}

#[tokio::test]
async fn shutdown_without_a_hub_says_what_was_left() {
    let (hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).connect().await.unwrap();
    hub.kill();
    offline(&agent).await;
    let receipt = agent.emit("tick", &1).await.unwrap();
    let outcome = agent.shutdown(Duration::from_millis(100)).await;
    assert!(matches!(outcome, Err(Error::Unflushed { events: 1, results: 0 })), "{outcome:?}");
    assert!(matches!(receipt.acknowledged().await, Err(Error::Stopped(_))));
}
