//! Pausing, resuming, cancelling and retrying.

use futures_util::future::join_all;
use lanyard_protocol::CommandResult;
use lanyard_tests::{Frame, Hub, eventually, json, text};

use super::{Batch, connect, fail, fleet, let_the_pacer_look, mint, succeed};
use crate::hub::field;

#[tokio::test]
async fn plain_batch_can_be_paused_and_resumed() {
    let hub = Hub::start().await;
    let web = mint(&hub, 2).await;
    let batch = Batch::send(&hub, json!({})).await;
    let paused = batch.steer("pause").await.ok();
    assert!(paused["state"] == "paused" && paused["stopped_at"].is_string());
    batch.steer("pause").await.ok();
    let mut first = connect(&hub, &web[0], 1).await;
    batch.reaches("paused", json!({"held": 2})).await;
    first.emit("barrier", &json!(1)).await;
    assert_eq!(field(&hub.all("P/batches?state=paused").await, "id"), [&*batch.id]);
    assert!(hub.all("P/batches?state=running").await.is_empty());

    assert!(batch.steer("resume").await.ok()["stopped_at"].is_null());
    succeed(&mut first).await;
    succeed(&mut connect(&hub, &web[1], 1).await).await;
    batch.reaches("finished", json!({"succeeded": 2})).await;
    assert!(batch.steer("pause").await.problem(409, "conflict").contains("finished"));
    assert_eq!(batch.steer("cancel").await.ok()["state"], "finished");
    let audited = hub.get(&format!("P/audit?target={}", batch.id)).await.items();
    assert_eq!(field(&audited, "action"), ["batch.resumed", "batch.paused", "command.sent"]);
}

#[tokio::test]
async fn cancelling_ends_what_waits_and_stops_what_runs_however_many_there_are() {
    let hub = Hub::start().await;
    let many = (0..300)
        .map(|n| hub.mint_with(json!({"name": format!("n-{n}"), "labels": {"role": "web"}})));
    let web = join_all(many).await;
    let mut running = connect(&hub, &web[0], 1).await;
    let batch = Batch::send(&hub, json!({})).await;
    let id = running.expect_command().await;

    assert_eq!(batch.steer("cancel").await.ok()["state"], "cancelled");
    connect(&hub, &web[299], 1).await.emit("barrier", &json!(1)).await;
    assert_eq!(running.receive().await, Frame::Cancel(id.clone()));
    let stopping = batch.reaches("cancelled", json!({"sent": 1, "cancelled": 299})).await;
    assert!(stopping["finished_at"].is_null());
    let mut stopped = CommandResult::new(&id, b"\xc0", Some("cancelled"));
    stopped.cancelled = true;
    running.report(stopped).await;
    eventually("its end", async || batch.get("").await.ok()["finished_at"].is_string()).await;
    batch.steer("resume").await.problem(409, "conflict");
}

#[tokio::test]
async fn retry_is_for_those_that_did_not_succeed_and_shares_the_window_with_what_still_runs() {
    let (hub, mut agents) = fleet(5).await;
    let send = json!({"args": {"v": 2}, "metadata": {"ticket": 7}, "rollout": {"at_once": 2, "max_failures": 0}});
    let old = Batch::send(&hub, send).await;
    assert!(old.steer("retry").await.problem(409, "conflict").contains("still running"));
    succeed(&mut agents[0]).await;
    let slow = agents[1].expect_command().await;
    fail(&mut agents[2]).await;
    old.reaches("halted", json!({"succeeded": 1, "sent": 1, "failed": 1, "held": 2})).await;

    let new = old.retry().await;
    assert!(old.steer("retry").await.problem(409, "conflict").contains(&new.id));
    let gave_way = old
        .reaches("cancelled", json!({"succeeded": 1, "sent": 1, "failed": 1, "cancelled": 2}))
        .await;
    let_the_pacer_look(&hub).await;
    let running = new.reaches("running", json!({"sent": 1, "held": 2})).await;
    assert_eq!((&gave_way["retried_as"], &running["retry_of"]), (&json!(new.id), &json!(old.id)));
    let commands = new.commands().await;
    assert_eq!(field(&commands, "agent_name"), ["web-2", "web-3", "web-4"]);
    assert_eq!(
        (&commands[0]["args"], &commands[0]["metadata"]),
        (&json!({"v": 2}), &json!({"ticket": 7}))
    );

    agents[1].answer(&slow, &json!(1)).await;
    new.reaches("running", json!({"sent": 2, "held": 1})).await;
    for agent in &mut agents[2..] {
        succeed(agent).await;
    }
    new.reaches("finished", json!({"succeeded": 3})).await;
    assert!(new.steer("retry").await.problem(409, "conflict").contains("nothing to retry"));
}

#[tokio::test]
async fn wait_with_a_version_ends_at_any_change() {
    let (hub, mut agents) = fleet(2).await;
    let batch = Batch::send(&hub, json!({})).await;
    let version = batch.reaches("running", json!({"sent": 2})).await["version"].clone();
    let waiting = batch.get(&format!("?wait=30&version={version}")).into_future();
    let (changed, _) = tokio::join!(waiting, succeed(&mut agents[0]));
    assert_eq!(
        (&changed.ok()["state"], &changed.json["counts"]["succeeded"]),
        (&json!("running"), &json!(1))
    );
}

#[tokio::test]
async fn batch_that_nobody_resumes_is_cancelled_and_goes_after_its_commands() {
    let mut hub = Hub::start().await;
    mint(&hub, 2).await;
    let batch = Batch::send(&hub, json!({"metadata": {"by": "größe"}})).await;
    batch.steer("pause").await.ok();
    batch.reaches("paused", json!({"held": 2})).await;
    let database = hub.database();
    assert_eq!(database.number("SELECT due_at - stopped_at FROM batches").await, 7 * 86_400_000);
    database.number("UPDATE batches SET due_at = stopped_at RETURNING key").await;
    let cancelled = batch.reaches("cancelled", json!({"cancelled": 2})).await;
    assert!(text(&cancelled["reason"]).contains("7 days"));

    hub.set_args(&["--command-retention", "1s"]);
    hub.restart().await;
    let left = "SELECT (SELECT COUNT(*) FROM batches) + (SELECT COUNT(*) FROM batch_requests)
        + (SELECT COUNT(*) FROM batch_outcomes) + (SELECT CAST(ABS(SUM(bytes)) AS BIGINT) FROM command_bytes)";
    eventually("all to be deleted", async || database.number(left).await == 0).await;
    batch.get("").await.problem(404, "not_found");
}
