//! The `lanyard-agent` of one version, with the hub or the files of the other.

use lanyard_tests::{
    Api, Hub, Proxy,
    Version::{self, Released, Today},
    Way, eventually, json, lose_ack, text, within,
};

use super::host::Host;
use crate::hub::numbers;

#[tokio::test]
#[ignore = "needs git history"]
async fn released_agent_does_its_whole_job_with_todays_hub() {
    whole_job(Released, Hub::start().await).await;
}

#[tokio::test]
#[ignore = "needs git history"]
async fn todays_agent_does_its_whole_job_with_the_released_hub() {
    whole_job(Today, Hub::builder().version(Released).start().await).await;
}

async fn whole_job(version: Version, hub: Hub) {
    let host = Host::enrol(&hub, version).await;
    assert_eq!(hub.agent("web-1").await["labels"], json!({"role": "web"}));
    host.agent(version, &["doctor"]).await.ok();
    let agent = host.run(version);
    hub.wait_online("web-1").await;

    let mut sent = numbers(1..=2000);
    sent.extend([json!({"é": [null, -1.5, u64::MAX]}), json!("large ".repeat(100_000))]);
    let lines: String = sent.iter().map(|data| format!("{data}\n")).collect();
    host.agent(version, &["emit", "log"]).stdin(lines).await.ok();
    assert!(hub.event_data().await == sent, "the stored events are not those that were sent");

    hub.patch("P/agents/web-1", json!({"policy": {"allowed_events": ["log"]}})).await.ok();
    let refused = host.agent(version, &["emit", "other"]).stdin("1\n").await;
    refused.expect(1).fails_with("1 of 1 events were not stored");

    answers(&hub).await;
    let fail = hub.send_command("web-1", json!({"name": "fail"})).await;
    assert_eq!(hub.wait_command(&fail, "failed").await["result"]["exit_code"], 7);
    let late = hub.send_command("web-1", json!({"name": "hold", "timeout_seconds": 1})).await;
    hub.wait_command(&late, "failed").await;
    let held = host.hold(&hub).await;
    hub.request("POST", &format!("P/commands/{held}/cancel")).await.ok();
    hub.wait_command(&held, "cancelled").await;

    rotate_live(&hub).await;
    answers(&hub).await;
    // Another process has only the file to go by.
    host.agent(version, &["emit", "log"]).stdin("1\n").await.ok();

    hub.revoke("web-1").await;
    agent.wait().await.expect(3).fails_with("revoked");
    host.run(version).wait().await.expect(3).fails_with("revoked");
}

#[tokio::test]
#[ignore = "needs git history"]
async fn todays_agent_carries_on_from_the_released_agents_credential_file_and_spools() {
    let hub = Hub::start().await;
    let proxy = Proxy::to(hub.address()).await;
    let host = Host::enrol(&hub.at(&proxy.url()), Released).await;
    let runner = host.run(Released);
    rotate_live(&hub).await;
    let held = host.hold(&hub).await;

    // The spool is left with an event that was acknowledged, one that is stored but whose
    // acknowledgement was lost, and one that never left.
    let emit = |version| host.agent(version, &["emit", "log", "--spool", "events"]);
    emit(Released).stdin("acknowledged\n").await.ok();
    let mut emitter = emit(Released).spawn();
    let lost = proxy.tamper(Way::Replies, lose_ack);
    emitter.write("stored\n");
    within("the acknowledgement", lost).await.unwrap();
    proxy.refuse();
    emitter.write("unsent\n");
    host.let_go();
    eventually("the event and the result to be spooled", async || {
        host.has_spooled("events", "unsent") && host.has_spooled("results", "held")
    })
    .await;
    emitter.kill();
    runner.kill();
    assert_eq!(hub.event_data().await, ["acknowledged", "stored"]);
    assert_eq!(hub.command(&held).await["state"], "sent");

    proxy.resume();
    emit(Today).stdin("new\n").await.ok();
    assert_eq!(hub.event_data().await, ["acknowledged", "stored", "unsent", "new"]);
    let _runner = host.run(Today);
    assert_eq!(hub.wait_command(&held, "succeeded").await["result"]["stdout"], "held\n");
    assert_eq!(host.holds(), 1);
    rotate_live(&hub).await;
    answers(&hub).await;
}

async fn answers(hub: &Api) {
    let echo = hub.send_command("web-1", json!({"name": "echo", "args": {"a": [1, "é"]}})).await;
    let echoed = hub.wait_command(&echo, "succeeded").await;
    assert_eq!(echoed["result"]["stdout"], "{\"a\":[1,\"é\"]}\n");
}

/// Returns once the agent has connected with its new credential, which ends the old one.
async fn rotate_live(hub: &Api) {
    hub.wait_online("web-1").await;
    let in_use = async || text(&hub.agent("web-1").await["connection"]["credential"]);
    let old = in_use().await;
    hub.post("P/agents/web-1/rotate", json!({"live": true})).await.expect(202);
    eventually("the new credential to be in use", async || in_use().await != old).await;
    let credentials = hub.all("P/agents/web-1/credentials").await;
    let old = credentials.iter().find(|credential| credential["id"] == old).unwrap();
    assert_eq!(old["state"], "retired");
}
