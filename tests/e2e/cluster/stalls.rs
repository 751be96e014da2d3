//! A node that stops in its tracks holds nobody up, and breaks no promise when it goes on.

use lanyard_protocol::{CloseCode, Introduction};
use lanyard_tests::{Database, Frame, Hub, Proxy, RawAgent, eventually, json, random};
use sqlx::{AssertSqlSafe, PgConnection};

use super::{WRITE_LOCK, backends, front::Pooler, pair, pair_on};

const EVICTED: &str = "took the write lock from a node that had stalled";

/// Pauses `node` inside the transaction that stores an event of `agent`.
async fn pause_while_writing(node: &Hub, database: &Database, agent: &mut RawAgent) {
    pause_at(node, database, "ledgers", agent.send_events("caught", &[json!(1)])).await;
}

/// Pauses `node` when `cause` has brought it to read `table`. It then has its locks, and has yet to
/// send its commit.
async fn pause_at(node: &Hub, database: &Database, table: &str, cause: impl Future) {
    let mut gate = database.open::<PgConnection>().await;
    let lock = AssertSqlSafe(format!("BEGIN; LOCK {table}"));
    sqlx::raw_sql(lock).execute(&mut gate).await.unwrap();
    cause.await;
    let caught = async || backends(database, "wait_event = 'relation'").await > 0;
    eventually("the node to be writing", caught).await;
    node.pause();
    sqlx::raw_sql("ROLLBACK").execute(&mut gate).await.unwrap();
}

pub async fn revoke_past_a_paused_writer(a: &Hub, b: &Hub, database: &Database) {
    let mut doomed = a.connect(&a.mint("doomed").await).await;
    let mut other = b.connect(&b.mint("other").await).await;
    pause_while_writing(a, database, &mut doomed).await;

    b.revoke("doomed").await;
    b.process().line_with(EVICTED).await;
    other.emit("after", &json!(2)).await;

    a.resume();
    let frame = doomed.receive().await;
    assert!(matches!(frame, Frame::Bye { code: CloseCode::REVOKED, .. }), "{frame:?}");
    a.connect(&a.mint("later").await).await.emit("after", &json!(3)).await;
    assert_eq!(b.event_data().await, [2, 3], "what was half stored stays out");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_paused_with_the_write_lock_does_not_block_a_revocation() {
    let (a, b) = pair_on(Database::postgres().await.without_privileges().await).await;
    revoke_past_a_paused_writer(&a, &b, &a.database()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn nor_does_it_behind_pgbouncer() {
    let database = Database::postgres().await;
    let pooler = Pooler::before(&database).await;
    let (a, b) = pair_on(pooler.database.clone()).await;
    revoke_past_a_paused_writer(&a, &b, &database).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn what_a_paused_node_was_storing_is_stored_once_and_after_every_cursor() {
    let (a, b) = pair().await;
    overtake_a_paused_writer(&a, &b).await;
}

pub async fn overtake_a_paused_writer(a: &Hub, b: &Hub) {
    let mut slow = a.connect(&a.mint("slow").await).await;
    let mut quick = b.connect(&b.mint("quick").await).await;
    pause_while_writing(a, &a.database(), &mut slow).await;
    quick.emit("overtook", &json!(2)).await;
    let page = b.get("P/events").await;
    assert_eq!(page.items().len(), 1);

    a.resume();
    let cursor = page.json["next"].as_str().unwrap();
    let late = b.get("P/events?wait=60").query("after", cursor).await.items();
    assert_eq!(late[0]["name"], "caught");
    assert_eq!(b.event_data().await, [2, 1]);
}

/// No time-out of PostgreSQL's ends a server process that is blocked in writing to its client.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_holder_of_the_write_lock_that_stops_reading_its_answer_loses_it() {
    let hub = Hub::builder().database(Database::postgres().await).start().await;
    let (database, web) = (hub.database(), hub.mint("web").await);
    let mut holder = database.open::<PgConnection>().await;
    let flood = format!(
        "BEGIN; SELECT pg_advisory_xact_lock({WRITE_LOCK}); \
         SELECT repeat('x', 65536) FROM generate_series(1, 4096)"
    );
    let mut rows = sqlx::raw_sql(AssertSqlSafe(flood)).fetch(&mut holder);
    futures_util::StreamExt::next(&mut rows).await.unwrap().unwrap();

    hub.revoke(&web.id).await;
    hub.process().line_with(EVICTED).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_paused_node_stores_and_dispatches_nothing_for_an_agent_frozen_meanwhile() {
    let (a, b) = pair().await;
    let mut agent = a.connect(&a.mint("web").await).await;
    a.pause();
    let id = b.send_command("web", json!({"name": "deploy"})).await;
    b.freeze("web").await;
    // The node is never told: only the transaction's own check is left.
    a.database().execute("UPDATE signals SET list = '[]'").await;
    agent.send_events("late", &[json!(1)]).await;
    a.resume();

    let frame = agent.receive().await;
    assert!(matches!(frame, Frame::Bye { code: CloseCode::FROZEN, .. }), "{frame:?}");
    assert!(b.events().await.is_empty());
    assert_eq!(b.command(&id).await["state"], "queued");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hello_that_a_cut_off_node_stores_late_displaces_nobody() {
    let database = Database::postgres().await;
    let proxy = Proxy::to(database.server()).await;
    let b = Hub::builder().database(database.clone()).start().await;
    let a = b.node().database(database.through(proxy.address())).start().await;
    let (web, witness) = (b.mint("web").await, b.mint("witness").await);
    let (mut stale, hello) = RawAgent::challenged(a.url(), &web, Introduction::new(random())).await;
    proxy.refuse();
    stale.socket.send(hello).await;
    stale.expect_bye(CloseCode::TRY_LATER).await;
    let mut live = stale.reconnect(b.url(), &web).await;

    proxy.resume();
    // The node stores in order, so it has dealt with the old hello by the time of this welcome.
    a.connect(&witness).await;
    assert_eq!(b.agent("web").await["online"], true);
    live.emit("alive", &json!(true)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hello_that_a_paused_node_was_storing_displaces_nobody() {
    let (a, b) = pair().await;
    let (web, witness) = (b.mint("web").await, b.mint("witness").await);
    let (mut stale, hello) = RawAgent::challenged(a.url(), &web, Introduction::new(random())).await;
    pause_at(&a, &a.database(), "presence", stale.socket.send(hello)).await;
    let mut live = b.connect(&web).await;

    a.resume();
    stale.expect_bye(CloseCode::TRY_LATER).await;
    a.connect(&witness).await;
    let id = a.send_command("web", json!({"name": "deploy"})).await;
    assert_eq!(live.expect_command().await, id);
    assert_eq!(b.agent("web").await["online"], true);
}
