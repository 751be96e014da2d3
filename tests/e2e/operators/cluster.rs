//! What must hold across the nodes of one hub.

use futures_util::future::join_all;
use lanyard_tests::{Database, Hub, eventually, json};

use super::{
    attempts::expect_limit,
    audit::expect_intact,
    cast::*,
    server_keys::{OTHER_MASTER, rotate},
};

async fn two_nodes() -> [Hub; 2] {
    let builder = Hub::builder().database(Database::postgres().await);
    let first = builder.args(["--trusted-proxies", "127.0.0.1"]).start().await;
    let second = first.node().start().await;
    [first, second]
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn access_taken_away_on_one_node_ends_streams_on_another() {
    let [one, two] = two_nodes().await;
    let (ci, dev) = (key(&one, json!({})).await, person(&one, "dev@example.com", "member").await);
    let streams = (follow(&ci.at(two.url())).await, follow(&dev.at(two.url())).await);

    one.delete(&ci.path()).await.expect(204);
    expect_out(&ci.at(two.url())).await;
    expect_ended(streams.0, "invalid_credential").await;
    dev.request("POST", "/v1/logout").await.expect(204);
    expect_ended(streams.1, "invalid_credential").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn limits_and_locks_count_all_nodes_together() {
    let nodes = two_nodes().await;
    let slow = key(&nodes[0], json!({"rate_limit_per_minute": 6})).await;
    expect_limit(6, |n| slow.at(nodes[n % 2].url()).get("P")).await;
    let body = json!({"email": "nobody@example.com"});
    expect_limit(10, |n| nodes[n % 2].anonymous().post("/v1/password-resets", body.clone())).await;
    expect_limit(10, |n| try_login(&nodes[n % 2], "nobody@example.com", "a guess")).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn keys_rotate_on_one_node_while_another_keeps_minting() {
    let [one, two] = two_nodes().await;
    let rotating = async {
        for purpose in ["audit", "digest", "secret", "jwt"].repeat(3) {
            rotate(&one, purpose).await.ok();
        }
    };
    let minting = join_all((0..4).map(async |lane| {
        let mut minted = Vec::new();
        for n in 0..8 {
            let by = key(&two, json!({})).await;
            minted.push((by.mint(&format!("web-{lane}-{n}")).await, by));
        }
        minted
    }));
    for (agent, key) in tokio::join!(rotating, minting).1.iter().flatten() {
        one.connect(agent).await;
        expect_in(&key.at(one.url())).await;
    }
    expect_in(&person(&one, "dev@example.com", "member").await.at(two.url())).await;
    expect_intact(&two).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_master_key_is_replaced_with_a_rolling_restart() {
    let [one, mut two] = two_nodes().await;
    let db = one.database();
    eventually("both nodes to be known", async || {
        db.number("SELECT COUNT(*) FROM nodes").await == 2
    })
    .await;
    let outcome = one.post("/v1/master-key", json!({"master_key": OTHER_MASTER})).await.ok();
    assert_eq!(outcome["nodes_to_restart"], 1);

    let web = two.mint("web-1").await;
    two.connect(&web).await;
    expect_intact(&two).await;
    rotate(&one, "secret").await.problem(409, "conflict");
    rotate(&two, "secret").await.problem(409, "conflict");
    two.post("/v1/master-key", json!({"master_key": "cd".repeat(32)}))
        .await
        .problem(409, "conflict");

    two.set_env("LANYARD_MASTER_KEY", OTHER_MASTER);
    two.restart().await;
    eventually("the rotation to be allowed", async || rotate(&one, "secret").await.status == 200)
        .await;
    two.connect(&web).await;
}
