//! `lanyard send --any`

use lanyard_tests::{Hub, json};

use super::{hosts::Hosts, run};

#[tokio::test]
async fn a_job_waits_for_a_free_agent_and_is_then_shown_as_its_command() {
    let hub = Hub::start().await;
    let hosts = Hosts::start(&hub, 1, "cat; await go").await;
    let first = run(&hub, "send -l role --any deploy n:=1 --timeout 10m --follow").spawn();
    first.line_with(r#"{"n":1}"#).await;
    let second = run(&hub, "send -l role --any deploy n:=2").spawn();
    second.line_with("waits for an agent").await;
    hosts.touch("go");
    assert_eq!(first.wait().await.ok(), "{\"n\":1}\n");
    let second = second.wait().await;
    assert!(second.stderr.contains("web-01 took it"), "{second:?}");
    assert_eq!(second.json()["stdout"], "{\"n\":2}\n");
}

#[tokio::test]
async fn a_job_that_nobody_takes_is_pending_and_then_expires() {
    let hub = Hub::start().await;
    hub.mint_with(json!({"name": "away", "labels": {"pool": "render"}})).await;
    let send = |flags: &str| run(&hub, &format!("send -l pool --any render {flags}"));
    send("--wait 100ms").await.expect(5).fails_with("no agent has taken");
    send("--ttl 1s").await.expect(4).fails_with("within its TTL");
    assert!(send("--no-wait").await.ok().starts_with("bat_"));
}
