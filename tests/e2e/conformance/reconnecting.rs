//! Noticing that a connection is gone, and when to come back.

use std::time::Duration;

use lanyard_tests::{Proxy, Sdk, eventually, json};

use super::driver::Setup;
use crate::sdk::{ask, assert_says, fleet, fleet_with, front::Canned};

scenarios! {
    state_follows_the_link_and_ends_with_the_reason,
    quiet_agent_keeps_its_connection,
    half_open_socket_is_given_up_even_while_writes_are_blocked,
    machine_that_wakes_probes_without_waiting_for_a_heartbeat,
    waits_between_attempts_are_random,
    retry_after_is_honoured,
    connections_that_open_and_die_do_not_reset_the_backoff,
    frozen_agent_keeps_its_events_and_returns_when_unfrozen,
    hub_that_has_forgotten_a_welcomed_agent_does_not_stop_it,
    cloned_credential_is_flagged_and_neither_machine_stops,
    send_only_agent_displaces_nobody,
}

const SECOND: Duration = Duration::from_secs(1);

async fn state_follows_the_link_and_ends_with_the_reason(sdk: Sdk) {
    let (mut hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).start();
    assert_eq!(agent.state("online").await["id"], web.id);
    hub.kill();
    agent.offline_with(&hub.address().to_string()).await;
    hub.restart().await;
    agent.state("online").await;

    hub.revoke("web-1").await;
    let stopped = agent.state("stopped").await;
    assert_eq!(stopped["reason"], "revoked");
    assert_says(&stopped["message"], &["revoked"]);
    assert_eq!(agent.try_emit("late", 1).await.err().unwrap(), "stopped");
    let again = Setup::new(sdk, hub.url(), &web).start();
    assert_eq!(again.state("stopped").await["reason"], "revoked");
}

async fn quiet_agent_keeps_its_connection(sdk: Sdk) {
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let _agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    proxy.record();
    // A pong takes 44 bytes.
    eventually("three heartbeats", async || proxy.recorded().len() >= 3 * 44).await;
    assert_eq!(proxy.connections(), 1);
}

async fn half_open_socket_is_given_up_even_while_writes_are_blocked(sdk: Sdk) {
    let (hub, web) = fleet_with(&["--heartbeat", "1s"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    proxy.strand();
    agent.emit("bulk", vec!["x".repeat(1_000_000); 4]).await;
    agent.deliver(1).await;
    assert_eq!(hub.events().await.len(), 5);
}

async fn machine_that_wakes_probes_without_waiting_for_a_heartbeat(sdk: Sdk) {
    let (hub, web) = fleet_with(&["--heartbeat", "5m"]).await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    agent.process.borrow().pause();
    proxy.strand();
    // The sleep is the fault.
    tokio::time::sleep(7 * SECOND).await;
    agent.process.borrow().resume();
    agent.offline_with("did not survive this machine's sleep").await;
    assert_eq!(ask(&hub, json!({"name": "native"})).await["state"], "succeeded");
}

async fn waits_between_attempts_are_random(sdk: Sdk) {
    let (_hub, web) = fleet().await;
    let server = Canned::answering("HTTP/1.1 503 Busy\r\n\r\n").await;
    let _agent = Setup::new(sdk, &server.url(), &web).option("backoff_ms", [400, 400]).start();
    let mut count = 2;
    eventually("a short wait and a long one", async || {
        count += 1;
        let arrivals = server.arrivals(count).await;
        let waits = arrivals.windows(2).map(|pair| pair[1] - pair[0]);
        waits.clone().any(|wait| wait < SECOND / 8) && waits.clone().any(|wait| wait > SECOND / 4)
    })
    .await;
}

async fn retry_after_is_honoured(sdk: Sdk) {
    let (_hub, web) = fleet().await;
    let answer = "HTTP/1.1 503 Busy\r\nRetry-After: 1\r\n\r\n{\"code\": \"unavailable\"}";
    let server = Canned::answering(answer).await;
    let _agent = Setup::new(sdk, &server.url(), &web).start();
    let arrivals = server.arrivals(2).await;
    assert!(arrivals[1] - arrivals[0] >= SECOND);
}

async fn connections_that_open_and_die_do_not_reset_the_backoff(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).option("backoff_ms", [1, 3_600_000]);
    let agent = agent.connect().await;
    // With a reset, no wait would be over a millisecond.
    for _ in 0..25 {
        proxy.cut();
        if tokio::time::timeout(SECOND, agent.deliver(1)).await.is_err() {
            return;
        }
    }
    panic!("the agent came back promptly 25 times");
}

async fn frozen_agent_keeps_its_events_and_returns_when_unfrozen(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let agent = Setup::new(sdk, hub.url(), &web).connect().await;
    hub.freeze("web-1").await;
    agent.emit("tick", [1]).await;
    agent.offline_with("frozen").await;
    assert_eq!(hub.events().await.len(), 0);
    hub.unfreeze("web-1").await;
    agent.deliver(2).await;
    assert_eq!(hub.event_data().await, [1, 2]);
}

async fn hub_that_has_forgotten_a_welcomed_agent_does_not_stop_it(sdk: Sdk) {
    let ((hub, web), (empty, _)) = (fleet().await, fleet().await);
    let proxy = Proxy::to(hub.address()).await;
    let agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    proxy.retarget(empty.address());
    proxy.cut();
    agent.offline_with("does not know").await;
    proxy.retarget(hub.address());
    agent.deliver(1).await;
}

async fn cloned_credential_is_flagged_and_neither_machine_stops(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let machines = [(); 2].map(|()| Setup::new(sdk, hub.url(), &web).start());
    eventually("the flag", async || hub.agent("web-1").await["cloned_at"].is_string()).await;
    assert!(machines.iter().flat_map(|it| it.states()).all(|it| it["state"] != "stopped"));
}

async fn send_only_agent_displaces_nobody(sdk: Sdk) {
    let (hub, web) = fleet().await;
    let proxy = Proxy::to(hub.address()).await;
    let _agent = Setup::new(sdk, &proxy.url(), &web).connect().await;
    let sender = Setup::new(sdk, hub.url(), &web).option("send_only", true).start();
    sender.deliver(1).await;
    assert_eq!(ask(&hub, json!({"name": "native"})).await["state"], "succeeded");
    sender.shut_down().await;
    assert_eq!(proxy.connections(), 1);
}
