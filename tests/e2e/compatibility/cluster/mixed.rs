//! What one version's node decides, the other's obeys.

use futures_util::future::join_all;
use lanyard_protocol::CloseCode;
use lanyard_tests::{Frame, Hub, Version, eventually, json, text};
use sqlx::PgConnection;

use super::released_node;
use crate::{
    cluster::{
        agents::operate_across,
        backends,
        stalls::{overtake_a_paused_writer, revoke_past_a_paused_writer},
    },
    hub::{
        batches::{self, Batch, deploy},
        counts::assert_counts_agree,
        refusal,
    },
};

async fn mixed_pair() -> (Hub, Hub) {
    let released = released_node().await;
    let today = released.node().version(Version::Today).start().await;
    (released, today)
}

/// The read holds a table that the migration changes late, and then wants one that it changes early.
#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn migration_gives_way_to_a_read_and_lets_running_nodes_revoke_meanwhile() {
    let released = released_node().await;
    released.mint("web-1").await;
    let database = released.database();
    let mut reader = database.open::<PgConnection>().await;
    sqlx::raw_sql("BEGIN; SELECT FROM streams").execute(&mut reader).await.unwrap();

    let read = async {
        let is_waiting = async || backends(&database, "wait_event = 'relation'").await > 0;
        eventually("the migration to wait", is_waiting).await;
        sqlx::raw_sql("SELECT FROM commands").execute(&mut reader).await.unwrap();
        released.revoke("web-1").await;
        sqlx::raw_sql("COMMIT").execute(&mut reader).await.unwrap();
    };
    let (today, ()) = tokio::join!(released.node().version(Version::Today).start(), read);
    assert_eq!(today.get("P/fleet").await.ok()["revoked"], 1);
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn agent_on_either_version_is_commanded_frozen_rotated_and_revoked_through_the_other() {
    let (released, today) = mixed_pair().await;
    operate_across(&released, &today, "web-1").await;
    operate_across(&today, &released, "web-2").await;

    let _online = released.connect(&released.mint("web-3").await).await;
    assert_eq!(assert_counts_agree(&today).await, released.get("P/fleet").await.ok());
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn revocation_holds_on_a_node_of_the_other_version_that_never_hears_of_it() {
    let (released, today) = mixed_pair().await;
    for (home, other) in [(&released, &today), (&today, &released)] {
        let mut agent = home.connect(&home.mint("web-1").await).await;
        home.pause();
        other.revoke("web-1").await;
        other.database().execute("UPDATE signals SET list = '[]'").await;
        agent.send_events("late", &[json!(1)]).await;
        home.resume();

        let frame = agent.receive().await;
        assert!(matches!(frame, Frame::Bye { code: CloseCode::REVOKED, .. }), "{frame:?}");
        assert!(other.events().await.is_empty());
    }
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn revocation_keeps_out_what_a_node_of_the_other_version_had_half_stored() {
    let (released, today) = mixed_pair().await;
    revoke_past_a_paused_writer(&released, &today, &today.database()).await;
    let (released, today) = mixed_pair().await;
    revoke_past_a_paused_writer(&today, &released, &today.database()).await;
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn cursor_does_not_pass_a_late_commit_of_the_other_version() {
    let (released, today) = mixed_pair().await;
    overtake_a_paused_writer(&released, &today).await;
    let (released, today) = mixed_pair().await;
    overtake_a_paused_writer(&today, &released).await;
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn bulk_revocation_and_a_keys_revocation_hold_on_the_other_version() {
    let (released, today) = mixed_pair().await;
    for (home, other) in [(&released, &today), (&today, &released)] {
        let web = home.mint_with(json!({"name": "web-1", "labels": {"role": "web"}})).await;
        let mut agent = home.connect(&web).await;
        let sent = home.send_command("web-1", json!({"name": "deploy"})).await;
        agent.expect_command().await;
        other.post("P/bulk/revoke", json!({"selector": "role=web"})).await.ok();
        refusal(home.url(), &web.token).await.problem(401, "revoked");
        agent.expect_bye(CloseCode::REVOKED).await;
        home.wait_command(&sent, "interrupted").await;

        let key = home.post("/v1/api-keys", json!({"name": "ci"})).await.expect(201);
        let caller = home.with_key(&text(&key["key"]));
        caller.get("P/agents").await.ok();
        other.delete(&format!("/v1/api-keys/{}", text(&key["id"]))).await.expect(204);
        caller.get("P/agents").await.expect(401);
    }
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn agent_that_moves_between_versions_takes_its_stream_command_and_quota_along() {
    let (released, today) = mixed_pair().await;
    for (name, from, to) in [("web-1", &released, &today), ("web-2", &today, &released)] {
        let web = from.mint_with(json!({"name": name, "policy": {"monthly_events": 2}})).await;
        let mut old = from.connect(&web).await;
        old.emit(name, &json!(1)).await;
        let id = from.send_command(name, json!({"name": "deploy"})).await;
        old.expect_command().await;

        let mut new = old.reconnect(to.url(), &web).await;
        old.expect_bye(CloseCode::REPLACED).await;
        assert_eq!(new.expect_command().await, id);
        new.answer(&id, &json!("done")).await;
        assert_eq!(from.wait_command(&id, "succeeded").await["attempts"], 1);

        new.next = 1;
        new.emit_all(name, &[json!(1), json!(2)]).await;
        new.send_events(name, &[json!(3)]).await;
        let refused = Frame::Refused { first: 3, last: 3, code: "limit_exceeded".into() };
        assert_eq!(new.receive().await, refused);
    }
    for node in [released, today] {
        assert_eq!(node.event_data().await, [1, 2, 1, 2]);
    }
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn versions_that_write_at_once_keep_one_enrolment_count_and_one_audit_chain() {
    let (released, today) = mixed_pair().await;
    let token = today.post("P/enrollment-tokens", json!({"name": "rack", "max_uses": 30})).await;
    let token = text(&token.expect(201)["token"]);
    let machines = [released.with_key(&token), today.with_key(&token)];
    let enrol = |n: usize| machines[n % 2].post("/v1/enroll", json!({"name": format!("web-{n}")}));
    let replies = join_all((0..40).map(|n| enrol(n).into_future())).await;
    let count = |status| replies.iter().filter(|reply| reply.status == status).count();
    assert_eq!((count(201), count(403)), (30, 10));

    for node in [&released, &today] {
        assert_eq!(node.get("/v1/audit/verify").await.ok()["ok"], true);
    }
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn batch_counts_what_a_released_node_does_and_nothing_is_held_back_until_that_has_gone() {
    let (released, today) = mixed_pair().await;
    let web = batches::mint(&today, 1).await;
    let batch = Batch::send(&today, json!({})).await;
    let rollout = json!({"rollout": {"at_once": 1}});
    for request in [
        deploy(&today, rollout.clone()),
        deploy(&today, json!({"any": true})),
        batch.steer("pause"),
    ] {
        assert!(request.await.problem(409, "conflict").contains("older release"));
    }
    batches::succeed(&mut released.connect(&web[0]).await).await;
    batch.reaches("finished", json!({"succeeded": 1})).await;

    let repeatable = |node| deploy(node, json!({})).header("idempotency-key", "k");
    assert_eq!(repeatable(&released).await.expect(201), repeatable(&today).await.expect(201));
    released.stop().await;
    eventually("a rollout", async || deploy(&today, rollout.clone()).await.status == 201).await;
}

#[tokio::test]
#[ignore = "needs git history and PostgreSQL"]
async fn what_a_released_node_would_get_wrong_waits_for_its_upgrade() {
    let (released, today) = mixed_pair().await;
    let _open = released.connect(&released.mint("web-1").await).await;
    assert_eq!(today.all("P/agents/web-1/connections").await.len(), 1);
    released.revoke("web-1").await;
    let requests = || {
        [
            today.post("/v1/api-keys", json!({"name": "ci", "selector": "role=web"})),
            today.post("P/enrollment-tokens", json!({"name": "pods", "ephemeral_seconds": 60})),
            today.request("POST", "P/agents/web-1/forget"),
        ]
    };
    for request in requests() {
        assert!(request.await.problem(409, "conflict").contains("Upgrade every node"));
    }
    released.stop().await;
    for request in requests() {
        assert!(matches!(request.await.status, 201 | 204));
    }
}
