//! Nodes joining, leaving and dying.

use futures_util::future::join_all;
use lanyard_protocol::CloseCode;
use lanyard_tests::{Database, Hub, Port, Socket, eventually, json};

use super::{front::Pooler, pair};

async fn start_together(database: &Database) {
    let node =
        || Hub::builder().database(database.clone()).env("LANYARD_MASTER_KEY", "5a".repeat(32));
    let nodes = join_all((0..4).map(|_| node().start())).await;
    let keys: Vec<_> = nodes.iter().map(Hub::key).filter(|key| !key.is_empty()).collect();
    assert_eq!(keys.len(), 1, "only the node that sets the database up writes admin.key");
    for node in &nodes {
        assert_eq!(node.with_key(keys[0]).get("/v1/projects").await.items().len(), 1);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_that_start_together_set_the_database_up_once() {
    start_together(&Database::postgres().await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn nodes_that_start_together_behind_pgbouncer_do_too() {
    let pooler = Pooler::before(&Database::postgres().await).await;
    start_together(&pooler.database).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_with_the_wrong_master_key_or_none_refuses_to_join() {
    let hub = Hub::builder().database(Database::postgres().await).start().await;
    let wrong = hub.node().env("LANYARD_MASTER_KEY", "00".repeat(32));
    wrong.run().await.fails_with("the master key is not the one");
    let keyless = Hub::builder().database(hub.database());
    keyless.run().await.fails_with("the database needs its master key");
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM nodes").await, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_cannot_be_used_is_named_without_its_password() {
    let (database, closed) = (Database::postgres().await, Port::reserve());
    let server = database.server();
    database.execute("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0").await;
    for (place, cause) in [
        (format!("{}/hub", closed.address()), "refused"),
        (format!("{server}/missing"), "\"missing\" does not exist"),
        (format!("{server}/latin"), "encoding is LATIN1"),
        ("127.0.0.1:port/hub".into(), "URL must look like"),
    ] {
        let url = format!("postgres://postgres:hunter2@{place}");
        let hub = Hub::builder().sqlite().env("LANYARD_DATABASE_URL", url);
        assert!(!hub.run().await.fails_with(cause).stderr.contains("hunter2"));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_dead_nodes_agents_go_offline_and_no_others() {
    let (a, b) = pair().await;
    let moved = a.mint("moved").await;
    let _lost = a.connect(&a.mint("lost").await).await;
    let before = a.connect(&moved).await;
    a.kill();
    let mut after = before.reconnect(b.url(), &moved).await;

    b.wait_offline("lost").await;
    assert_eq!(b.agent("lost").await["connection"]["disconnect_reason"], "node_lost");
    assert_eq!(b.agent("moved").await["online"], true);
    after.ping().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_given_up_for_dead_rejoins_and_is_watched_again() {
    let (a, b) = pair().await;
    let web = a.mint("web").await;
    let mut agent = a.connect(&web).await;
    a.pause();
    b.wait_offline("web").await;
    let id = b.send_command("web", json!({"name": "deploy"})).await;
    a.resume();
    agent.expect_bye(CloseCode::RESTARTING).await;
    assert_eq!(b.command(&id).await["state"], "queued", "nothing goes to a connection given up");

    let mut agent = agent.reconnect(a.url(), &web).await;
    assert_eq!(agent.expect_command().await, id);
    assert_eq!(b.agent("web").await["online"], true);
    a.kill();
    b.wait_offline("web").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn heartbeats_write_nothing() {
    let hub = Hub::builder().database(Database::postgres().await).start().await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    let last_writer = "SELECT MAX(xmin::text::bigint) FROM (SELECT xmin FROM presence UNION ALL
        SELECT xmin FROM agents UNION ALL SELECT xmin FROM credentials) rows";
    let database = hub.database();
    let before = database.number(last_writer).await;
    let beat = database.number("SELECT beat FROM nodes").await;
    eventually("the node to beat twice", async || {
        agent.ping().await;
        database.number("SELECT beat FROM nodes").await >= beat + 2
    })
    .await;
    assert_eq!(database.number(last_writer).await, before);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn on_sigterm_a_node_fails_readyz_before_it_sends_its_agents_away() {
    let (a, b) = pair().await;
    let web = a.mint("web").await;
    let mut agent = a.connect(&web).await;
    a.begin_stop();
    eventually("/readyz to fail", async || a.get("/readyz").await.status == 503).await;
    let (refused, ()) = tokio::join!(Socket::open(a.url(), &web.token), agent.ping());
    refused.unwrap_err().problem(503, "unavailable");

    assert!(agent.expect_bye(CloseCode::RESTARTING).await.is_some());
    a.process().wait().await.expect(0);
    assert_eq!(b.agent("web").await["online"], false);
    assert_eq!(b.database().number("SELECT COUNT(*) FROM nodes").await, 1);
    agent.reconnect(b.url(), &web).await.emit("moved", &json!(1)).await;
}
