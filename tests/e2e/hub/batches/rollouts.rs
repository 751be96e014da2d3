//! The window, the canary and the failure budget.

use lanyard_protocol::{CommandRef, Message};
use lanyard_tests::{Frame, Hub, json, text};

use super::{Batch, connect, deploy, fail, fleet, let_the_pacer_look, mint, succeed};
use crate::hub::field;

#[tokio::test]
async fn canary_goes_alone_and_then_the_window_is_kept_full() {
    let (hub, mut agents) = fleet(5).await;
    let batch = Batch::send(&hub, json!({"rollout": {"canary": 1, "at_once": "40%"}})).await;
    batch.reaches("running", json!({"sent": 1, "held": 4})).await;
    succeed(&mut agents[0]).await;
    batch.reaches("running", json!({"succeeded": 1, "sent": 2, "held": 2})).await;
    succeed(&mut agents[2]).await;
    batch.reaches("running", json!({"succeeded": 2, "sent": 2, "held": 1})).await;
    // Without a budget, a failure after the canary stops nothing.
    fail(&mut agents[3]).await;
    succeed(&mut agents[4]).await;
    succeed(&mut agents[1]).await;

    let finished = batch.get("?wait=30").await.ok();
    assert_eq!((&finished["state"], &finished["total"]), (&json!("finished"), &json!(5)));
    assert_eq!(finished["rollout"], json!({"canary": 1, "at_once": "40%", "max_failures": null}));
    let first = batch.get("/outcomes?limit=2").await.ok();
    let rest = batch.get(&format!("/outcomes?after={}", text(&first["next"]))).await.items();
    assert_eq!(field(first["items"].as_array().unwrap(), "agent_name"), ["web-0", "web-2"]);
    assert_eq!(field(&rest, "agent_name"), ["web-3", "web-4", "web-1"]);
}

#[tokio::test]
async fn one_failure_too_many_halts_it_and_a_resume_starts_the_budget_afresh() {
    let (hub, mut agents) = fleet(5).await;
    let batch = Batch::send(&hub, json!({"rollout": {"at_once": 1, "max_failures": 1}})).await;
    fail(&mut agents[0]).await;
    fail(&mut agents[1]).await;
    let halted = batch.reaches("halted", json!({"failed": 2, "held": 3})).await;
    assert_eq!(halted["reason"], "2 commands failed, more than the 1 allowed.");
    assert_eq!(hub.get("P/audit?action=batch.halted").await.items()[0]["target"], *batch.id);
    let_the_pacer_look(&hub).await;
    agents[2].ping().await;

    assert_eq!(batch.steer("resume").await.ok()["state"], "running");
    fail(&mut agents[2]).await;
    succeed(&mut agents[3]).await;
    succeed(&mut agents[4]).await;
    batch.reaches("finished", json!({"failed": 3, "succeeded": 2})).await;
}

#[tokio::test]
async fn interrupted_canary_halts_it_across_a_crash_of_the_hub() {
    let mut hub = Hub::start().await;
    let web = mint(&hub, 2).await;
    let mut canary = connect(&hub, &web[0], 1).await;
    let _other = connect(&hub, &web[1], 1).await;
    let batch = Batch::send(&hub, json!({"rollout": {"canary": 1, "max_failures": 5}})).await;
    canary.expect_command().await;
    hub.kill();
    hub.restart().await;
    let mut other = connect(&hub, &web[1], 1).await;
    let _next_process = connect(&hub, &web[0], 1).await;
    let halted = batch.reaches("halted", json!({"interrupted": 1, "held": 1})).await;
    assert_eq!(halted["reason"], "A canary failed.");
    other.ping().await;
}

#[tokio::test]
async fn offline_agent_is_passed_over_and_waits_for_a_place_when_it_is_back() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    let (mut second, mut third) =
        (connect(&hub, &web[1], 1).await, connect(&hub, &web[2], 1).await);
    let batch = Batch::send(&hub, json!({"rollout": {"at_once": 1}})).await;
    batch.reaches("running", json!({"queued": 1, "sent": 1, "held": 1})).await;

    let mut first = connect(&hub, &web[0], 1).await;
    batch.reaches("running", json!({"sent": 1, "held": 2})).await;
    succeed(&mut second).await;
    succeed(&mut first).await;
    succeed(&mut third).await;
    batch.reaches("finished", json!({"succeeded": 3})).await;
}

#[tokio::test]
async fn agent_that_leaves_before_it_is_sent_its_command_gives_up_its_place() {
    let hub = Hub::start().await;
    let web = mint(&hub, 2).await;
    let (busy, mut second) = (connect(&hub, &web[0], 0).await, connect(&hub, &web[1], 1).await);
    let batch = Batch::send(&hub, json!({"rollout": {"at_once": 1}})).await;
    batch.reaches("running", json!({"queued": 1, "held": 1})).await;
    drop(busy);
    succeed(&mut second).await;
    batch.reaches("running", json!({"queued": 1, "succeeded": 1})).await;
}

#[tokio::test]
async fn ttl_starts_at_the_release_and_an_expiry_is_no_failure() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    let _first = connect(&hub, &web[0], 0).await;
    let send = json!({"ttl_seconds": 1, "rollout": {"at_once": 1, "max_failures": 0}});
    let batch = Batch::send(&hub, send).await;
    batch.reaches("finished", json!({"expired": 3})).await;
    let commands = batch.commands().await;
    // The first had the only place until it expired, and the others' time began then.
    let time =
        |at: usize, name: &str| text(&commands[at][name]).parse::<jiff::Timestamp>().unwrap();
    assert!(time(1, "expires_at") >= time(0, "finished_at") + jiff::SignedDuration::from_secs(1));
}

#[tokio::test]
async fn halted_rollout_starts_nothing_that_was_released_given_back_or_to_be_retried() {
    let hub = Hub::start().await;
    let web = mint(&hub, 5).await;
    let mut failing = connect(&hub, &web[0], 1).await;
    let _busy = connect(&hub, &web[1], 0).await;
    let (mut giving_back, mut vanishing) =
        (connect(&hub, &web[2], 1).await, connect(&hub, &web[3], 1).await);
    let batch =
        Batch::send(&hub, json!({"retry": true, "rollout": {"at_once": 5, "max_failures": 0}}))
            .await;
    let given = giving_back.expect_command().await;
    vanishing.expect_command().await;
    fail(&mut failing).await;
    batch.reaches("halted", json!({"failed": 1, "sent": 2, "held": 2})).await;

    giving_back.send(&Message::NotStarted(CommandRef::new(&given))).await;
    assert_eq!(giving_back.receive().await, Frame::ResultAck(given));
    let mut agents = Vec::new();
    for agent in &web[1..] {
        agents.push(connect(&hub, agent, 1).await);
    }
    batch.reaches("halted", json!({"failed": 1, "held": 4})).await;
    for agent in &mut agents {
        agent.emit("barrier", &json!(1)).await;
    }

    batch.steer("resume").await.ok();
    for agent in &mut agents {
        succeed(agent).await;
    }
    batch.reaches("finished", json!({"failed": 1, "succeeded": 4})).await;
}

#[tokio::test]
async fn revoking_an_agent_ends_its_held_command() {
    let (hub, mut agents) = fleet(2).await;
    let batch = Batch::send(&hub, json!({"rollout": {"at_once": 1, "max_failures": 0}})).await;
    batch.reaches("running", json!({"sent": 1, "held": 1})).await;
    hub.revoke("web-1").await;
    assert_eq!(field(&batch.commands().await, "state"), ["sent", "cancelled"]);
    succeed(&mut agents[0]).await;
    batch.reaches("finished", json!({"succeeded": 1, "cancelled": 1})).await;
}

#[tokio::test]
async fn rollout_whose_sender_was_cut_off_starts_nothing() {
    let (hub, mut agents) = fleet(2).await;
    let batch = Batch::send(&hub, json!({"rollout": {"at_once": 1}})).await;
    let id = agents[0].expect_command().await;
    hub.database().number("UPDATE batches SET grown_at = 1 RETURNING key").await;
    agents[0].answer(&id, &json!(1)).await;
    let cancelled = batch.reaches("cancelled", json!({"succeeded": 1, "cancelled": 1})).await;
    assert!(text(&cancelled["reason"]).contains("cut off"));
}

#[tokio::test]
async fn rollout_that_makes_no_sense_is_refused_by_name() {
    let hub = Hub::start().await;
    for (field, bad) in [
        ("canary", json!(0)),
        ("at_once", json!(0)),
        ("at_once", json!(1.5)),
        ("at_once", json!("0%")),
        ("at_once", json!("101%")),
        ("at_once", json!("three")),
        ("max_failures", json!(-1)),
        ("window", json!(3)),
    ] {
        let refusal = deploy(&hub, json!({"rollout": {field: bad}})).await;
        assert!(refusal.problem(400, "invalid_body").contains(field), "{}", refusal.text);
    }
    deploy(&hub, json!({"any": true, "rollout": {}})).await.problem(400, "invalid_body");
    assert!(hub.all("P/batches").await.is_empty());
}
