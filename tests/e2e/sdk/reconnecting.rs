//! Noticing that a connection is gone, and when to come back.

use std::time::Duration;

use lanyard_agent::{Error, State, Stopped};
use lanyard_tests::{Proxy, eventually, json, within};

use super::{
    agent_program, ask, assert_says, builder, deliver, fleet, fleet_with, front::Canned, offline,
};

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test]
async fn state_follows_the_link_and_ends_with_the_reason() {
    let (mut hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).start().await.unwrap();
    let mut states = agent.states();
    assert_eq!(states.next().await, Some(State::Connecting));
    agent.online().await.unwrap();
    assert_eq!(agent.id(), Some(web.id));

    hub.kill();
    offline(&agent).await;
    hub.restart().await;
    within("the return", agent.online()).await.unwrap();

    hub.revoke("web-1").await;
    assert_eq!(within("the stop", agent.stopped()).await, Stopped::Revoked);
    assert_eq!(states.next().await, Some(State::Stopped(Stopped::Revoked)));
    assert_eq!(states.next().await, None);
    assert!(matches!(agent.emit("late", &1).await, Err(Error::Stopped(Stopped::Revoked))));
}

#[tokio::test]
async fn half_open_socket_is_given_up_even_while_writes_are_blocked() {
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = builder(&proxy.url(), &web).connect().await.unwrap();
    proxy.strand();
    for _ in 0..4 {
        agent.emit("bulk", &"x".repeat(1_000_000)).await.unwrap();
    }
    deliver(&agent, 1).await;
    assert_eq!(hub.events().await.len(), 5);
}

#[tokio::test]
async fn machine_that_wakes_probes_without_waiting_for_a_heartbeat() {
    let (hub, web) = fleet_with(&["--heartbeat", "5m"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = agent_program(&["run"]).envs(web.env(&proxy.url())).spawn();
    agent.line_with("online").await;
    agent.pause();
    proxy.strand();
    // The sleep is the fault.
    tokio::time::sleep(7 * SECOND).await;
    agent.resume();
    agent.line_with("did not survive this machine's sleep").await;
    assert_eq!(ask(&hub, json!({"name": "ping"})).await["result"], "pong");
}

#[tokio::test]
async fn agents_that_are_cut_off_together_come_back_spread_out() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let mut agents = Vec::new();
    for number in 0..30 {
        let own = hub.mint(&format!("{}-{number}", web.name)).await;
        let builder = builder(&proxy.url(), &own).backoff(3 * SECOND, 3 * SECOND);
        agents.push(builder.connect().await.unwrap());
    }
    let server = Canned::answering("HTTP/1.1 503 Busy\r\nRetry-After: 600\r\n\r\n").await;
    proxy.retarget(server.address());
    proxy.cut();
    let arrivals = server.arrivals(30).await;
    assert!(arrivals[29] - arrivals[0] > SECOND);
}

#[tokio::test]
async fn retry_after_is_honoured() {
    let (_hub, web) = fleet().await;
    let answer = "HTTP/1.1 503 Busy\r\nRetry-After: 2\r\n\r\n{\"code\": \"unavailable\"}";
    let server = Canned::answering(answer).await;
    let _agent = builder(&server.url(), &web).start().await.unwrap();
    let arrivals = server.arrivals(2).await;
    assert!(arrivals[1] - arrivals[0] >= 2 * SECOND);
}

#[tokio::test]
async fn connections_that_open_and_die_do_not_reset_the_backoff() {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let builder = builder(&proxy.url(), &web).backoff(Duration::from_millis(1), 3600 * SECOND);
    let agent = builder.connect().await.unwrap();
    // With a reset, no wait would be over a millisecond.
    for _ in 0..25 {
        proxy.cut();
        let mut states = agent.states();
        while states.next().await == Some(State::Online) {}
        if tokio::time::timeout(2 * SECOND, agent.online()).await.is_err() {
            return;
        }
    }
    panic!("the agent came back promptly 25 times");
}

#[tokio::test]
async fn frozen_agent_keeps_its_events_and_returns_when_unfrozen() {
    let (hub, web) = fleet().await;
    let agent = builder(hub.url(), &web).connect().await.unwrap();
    hub.freeze("web-1").await;
    agent.emit("tick", &1).await.unwrap();
    assert_says(offline(&agent).await, &["frozen"]);
    assert_eq!(hub.events().await.len(), 0);
    hub.unfreeze("web-1").await;
    deliver(&agent, 2).await;
    assert_eq!(hub.event_data().await, [1, 2]);
}

#[tokio::test]
async fn cloned_credential_is_flagged_and_neither_machine_stops() {
    let (hub, web) = fleet().await;
    let first = builder(hub.url(), &web).connect().await.unwrap();
    let second = builder(hub.url(), &web).connect().await.unwrap();
    eventually("the flag", async || hub.agent("web-1").await["cloned_at"].is_string()).await;
    assert!(![first, second].iter().any(|agent| matches!(agent.state(), State::Stopped(_))));
}
