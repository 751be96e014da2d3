//! What is counted, chained or tidied once for the whole cluster.

use futures_util::future::join_all;
use lanyard_tests::{Database, Frame, Hub, eventually, json, text};

use super::pair;

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_quota_follows_the_agent_to_another_node() {
    let (a, b) = pair().await;
    let web = a.mint_with(json!({"name": "web", "policy": {"daily_events": 3}})).await;
    a.connect(&web).await.emit_all("n", &[json!(1), json!(2)]).await;
    let mut agent = b.connect(&web).await;
    agent.send_events("n", &[json!(3), json!(4)]).await;
    let refused = Frame::Refused { first: 2, last: 2, code: "limit_exceeded".into() };
    assert_eq!(agent.receive().await, refused);
    assert_eq!(a.event_data().await, [1, 2, 3]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_keys_rate_and_its_revocation_hold_on_every_node() {
    let (a, b) = pair().await;
    let body = json!({"name": "ci", "rate_limit_per_minute": 4});
    let created = a.post("/v1/api-keys", body).await.expect(201);
    let key = text(&created["key"]);
    let calls = [&a, &b].repeat(4).into_iter().map(|node| node.with_key(&key).get("P/agents"));
    let mut statuses: Vec<_> = join_all(calls.map(async |call| call.await.status)).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 200, 200, 200, 429, 429, 429, 429]);

    let created = a.post("/v1/api-keys", json!({"name": "deploy"})).await.expect(201);
    let holder = b.with_key(&text(&created["key"]));
    holder.get("P/agents").await.ok();
    a.delete(&format!("/v1/api-keys/{}", text(&created["id"]))).await.expect(204);
    holder.get("P/agents").await.problem(401, "invalid_credential");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn wrong_passwords_add_up_across_nodes() {
    let (a, b) = pair().await;
    let token = a.request("POST", "/v1/setup-link").await.expect(201)["token"].take();
    let (email, password) = ("owner@example.com", "a long and right password");
    let owner = json!({"token": token, "email": email, "password": password});
    b.anonymous().post("/v1/setup", owner).await.expect(201);
    let log_in = |node: &Hub, password| {
        node.anonymous().post("/v1/login", json!({"email": email, "password": password}))
    };
    for node in [&a, &b].repeat(5) {
        log_in(node, "a long and wrong password").await.expect(401);
    }
    for node in [&a, &b] {
        assert!(log_in(node, password).await.problem(429, "rate_limited").contains("locked"));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_enrolment_token_is_used_no_more_often_than_it_allows() {
    let (a, b) = pair().await;
    let token = a.post("P/enrollment-tokens", json!({"name": "rack", "max_uses": 3})).await;
    let token = text(&token.expect(201)["token"]);
    join_all([&a, &b].repeat(5).into_iter().enumerate().map(async |(index, node)| {
        node.with_key(&token).post("/v1/enroll", json!({"name": format!("web-{index}")})).await
    }))
    .await;
    assert_eq!(b.all("P/agents").await.len(), 3);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_audit_chain_is_one_through_side_by_side_writes_and_key_rotations() {
    let (a, b) = pair().await;
    let mint = async |(index, node): (usize, &Hub)| node.mint(&format!("web-{index}")).await;
    let minting = join_all([&a, &b].repeat(10).into_iter().enumerate().map(mint));
    let (minted, ()) = tokio::join!(minting, async {
        for purpose in ["audit", "digest", "secret"] {
            a.request("POST", &format!("/v1/server-keys/{purpose}/rotate")).await.ok();
        }
    });
    for node in [&a, &b] {
        let verdict = node.get("/v1/audit/verify").await.ok();
        assert_eq!(verdict["ok"], true, "{verdict}");
        assert!(verdict["entries"].as_u64().unwrap() >= 23);
        for agent in &minted {
            node.connect(agent).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn pruning_on_every_node_takes_what_is_due_and_no_more() {
    let builder = Hub::builder().args(["--event-max-bytes", "64KiB"]);
    let a = builder.database(Database::postgres().await).start().await;
    let (b, _c) = tokio::join!(a.node().start(), a.node().start());
    let mut agent = b.connect(&a.mint("web").await).await;
    for number in 0..100 {
        agent.emit("n", &json!([number, "x".repeat(4000)])).await;
    }
    let database = a.database();
    let counted = async || database.number("SELECT bytes FROM event_log").await;
    eventually("the events to fit", async || counted().await <= 64 << 10).await;

    let kept: Vec<_> = a.event_data().await.iter_mut().map(|data| data[0].take()).collect();
    assert_eq!(kept, (85..100).collect::<Vec<_>>());
    let row = "length(items) + 2 * length(name) + length(credential) + length(address) + 128";
    let actual = database.number(&format!("SELECT SUM({row}) FROM events")).await;
    assert_eq!(counted().await, actual);
}
