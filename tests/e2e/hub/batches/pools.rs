//! A job for any one agent of a pool.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use lanyard_protocol::{CommandRef, Message, Slots};
use lanyard_tests::{Frame, Hub, eventually, json};

use super::{Batch, connect, deploy, fail, fleet, let_the_pacer_look, mint, succeed};
use crate::hub::field;

async fn job(hub: &Hub) -> Batch {
    Batch::send(hub, json!({"any": true})).await
}

#[tokio::test]
async fn job_has_no_command_until_an_agent_is_online_with_a_free_slot_and_may_run_it() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    hub.patch("P/agents/web-0", json!({"policy": {"allowed_commands": ["other"]}})).await.ok();
    let _barred = connect(&hub, &web[0], 1).await;
    let mut busy = connect(&hub, &web[1], 0).await;
    let job = Batch::send(&hub, json!({"any": true, "args": [1], "metadata": {"a": 1}})).await;
    let_the_pacer_look(&hub).await;
    assert_eq!(job.reaches("running", json!({"held": 1})).await["total"], 1);
    assert!(job.commands().await.is_empty());

    busy.send(&Message::Slots(Slots::new(1))).await;
    succeed(&mut busy).await;
    let finished = job.reaches("finished", json!({"succeeded": 1})).await;
    let [command] = &job.commands().await[..] else { panic!("not one command") };
    assert_eq!(command["agent_name"], "web-1");
    for name in ["args", "metadata", "sent_by"] {
        assert_eq!(command[name], finished[name]);
    }
}

#[tokio::test]
async fn each_of_many_jobs_runs_once_and_no_agent_gets_more_than_its_slots() {
    let (hub, mut agents) = fleet(4).await;
    let jobs = join_all((0..40).map(|_| job(&hub))).await;
    let mut ran = BTreeSet::new();
    for _ in 0..10 {
        let given = join_all(agents.iter_mut().map(|agent| agent.expect_command())).await;
        assert_eq!(hub.all("P/commands").await.len(), ran.len() + 4);
        for (agent, id) in agents.iter_mut().zip(given) {
            agent.answer(&id, &json!(1)).await;
            assert!(ran.insert(id));
        }
    }
    for job in jobs {
        job.reaches("finished", json!({"succeeded": 1})).await;
    }
}

#[tokio::test]
async fn jobs_go_to_the_least_busy_agents() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    let _agents = join_all(web.iter().map(|agent| connect(&hub, agent, 64))).await;
    for _ in 0..3 {
        job(&hub).await.reaches("running", json!({"sent": 1})).await;
    }
    let takers = field(&hub.all("P/commands").await, "agent_name");
    assert_eq!(BTreeSet::from_iter(takers.iter().map(|name| name.as_str())).len(), 3);
}

#[tokio::test]
async fn job_that_is_given_back_moves_and_one_that_may_have_run_does_not() {
    let hub = Hub::start().await;
    let web = mint(&hub, 3).await;
    let mut draining = connect(&hub, &web[0], 1).await;
    let job = job(&hub).await;
    let id = draining.expect_command().await;
    draining.send(&Message::Slots(Slots::new(0))).await;
    draining.send(&Message::NotStarted(CommandRef::new(&id))).await;
    assert_eq!(draining.receive().await, Frame::ResultAck(id.clone()));

    assert_eq!(connect(&hub, &web[1], 1).await.expect_command().await, id);
    let mut spare = connect(&hub, &web[2], 1).await;
    hub.revoke("web-1").await;
    job.reaches("finished", json!({"interrupted": 1})).await;
    spare.ping().await;

    let again = job.retry().await;
    fail(&mut spare).await;
    assert_eq!(again.reaches("finished", json!({"failed": 1})).await["any"], true);
}

#[tokio::test]
async fn job_with_retry_leaves_an_agent_that_is_revoked_or_stays_away() {
    let hub = Hub::with(&["--heartbeat", "1s"]).await;
    let web = mint(&hub, 3).await;
    let job = Batch::send(&hub, json!({"any": true, "retry": true, "timeout_seconds": 3600})).await;
    let mut revoked = connect(&hub, &web[0], 1).await;
    let id = revoked.expect_command().await;
    hub.revoke("web-0").await;
    assert_eq!(connect(&hub, &web[1], 1).await.expect_command().await, id);
    assert_eq!(succeed(&mut connect(&hub, &web[2], 1).await).await, id);
    job.reaches("finished", json!({"succeeded": 1})).await;
    let command = hub.command(&id).await;
    assert_eq!((&command["agent_name"], &command["attempts"]), (&json!("web-2"), &json!(3)));
}

#[tokio::test]
async fn job_that_nobody_takes_expires_or_is_cancelled_and_a_paused_one_waits() {
    let hub = Hub::start().await;
    let web = mint(&hub, 1).await;
    let brief = Batch::send(&hub, json!({"any": true, "ttl_seconds": 1})).await;
    let (cancelled, paused) = (job(&hub).await, job(&hub).await);
    cancelled.steer("cancel").await.ok();
    paused.steer("pause").await.ok();
    brief.reaches("finished", json!({"expired": 1})).await;
    cancelled.reaches("cancelled", json!({"cancelled": 1})).await;

    let mut agent = connect(&hub, &web[0], 1).await;
    let_the_pacer_look(&hub).await;
    assert!(hub.all("P/commands").await.is_empty());
    paused.steer("resume").await.ok();
    succeed(&mut agent).await;
    eventually("all to finish", async || {
        hub.all("P/batches").await.iter().all(|it| it["finished_at"].is_string())
    })
    .await;
}

#[tokio::test]
async fn waiting_jobs_are_bounded() {
    let hub = Hub::start().await;
    job(&hub).await;
    hub.database().number("UPDATE batches SET bytes = 268435456 RETURNING key").await;
    let refusal = deploy(&hub, json!({"any": true})).await.problem(403, "limit_exceeded");
    assert!(refusal.contains("unfinished jobs"));
}
