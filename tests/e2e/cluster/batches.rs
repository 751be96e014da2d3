//! Rollouts, jobs and output across nodes.

use futures_util::future::join_all;
use lanyard_tests::json;

use super::pair;
use crate::hub::{
    batches::{Batch, connect, fail, mint, succeed},
    output::{Running, read},
};

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn rollout_keeps_its_window_across_nodes_and_goes_on_when_its_node_dies() {
    let (a, b) = pair().await;
    let web = mint(&a, 6).await;
    let mut first = connect(&a, &web[0], 1).await;
    let mut rest = join_all(web[1..].iter().map(|agent| connect(&b, agent, 1))).await;
    let batch = Batch::send(&a, json!({"rollout": {"at_once": 2, "max_failures": 0}})).await.at(&b);
    batch.reaches("running", json!({"sent": 2, "held": 4})).await;
    succeed(&mut first).await;
    batch.reaches("running", json!({"succeeded": 1, "sent": 2, "held": 3})).await;

    a.kill();
    succeed(&mut rest[0]).await;
    batch.reaches("running", json!({"succeeded": 2, "sent": 2, "held": 2})).await;
    fail(&mut rest[1]).await;
    assert_eq!(batch.get("?wait=30").await.ok()["state"], "halted");
    succeed(&mut rest[2]).await;
    batch.reaches("halted", json!({"succeeded": 3, "failed": 1, "held": 2})).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn job_and_output_reach_the_other_node() {
    let (a, b) = pair().await;
    let web = mint(&a, 1).await.remove(0);
    let job = Batch::send(&a, json!({"any": true})).await;
    succeed(&mut connect(&b, &web, 1).await).await;
    assert_eq!(job.get("?wait=30").await.ok()["state"], "finished");

    let mut running = Running::on(&b, &web, json!({"name": "deploy"})).await;
    let id = running.id.clone();
    let (page, ()) = tokio::join!(read(&a, &id, "wait=30"), running.write(b"hello\n"));
    assert_eq!(page["items"][0]["text"], "hello\n");
}
