//! What only the Rust API has of events. The conformance suite has the rest.

use lanyard_tests::{eventually, json};
use serde::Serialize;

use super::{builder, fleet};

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
async fn dropping_the_agent_delivers_what_is_queued() {
    let (hub, web) = fleet().await;
    builder(hub.url(), &web).connect().await.unwrap().try_emit("tick", &2).unwrap();
    eventually("the event", async || hub.event_data().await == [2]).await;
    hub.wait_offline("web-1").await;
}
