//! The database goes away and comes back.

use lanyard_protocol::{CloseCode, Introduction};
use lanyard_tests::{
    Database, Frame, Hub, Postgres, Proxy, RawAgent, Socket, eventually, json, random,
};
use sqlx::PgConnection;

use super::{backends, pair_on};

async fn behind_a_proxy() -> (Hub, Proxy, Database) {
    let database = Database::postgres().await;
    let proxy = Proxy::to(database.server()).await;
    let hub = Hub::builder().database(database.through(proxy.address())).start().await;
    (hub, proxy, database)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn without_the_database_nothing_is_refused_for_good_or_acknowledged_and_all_resumes() {
    let mut server = Postgres::start().await;
    let (a, b) = pair_on(server.database().await).await;
    let (web, other) = (a.mint("web").await, a.mint("other").await);
    let mut agent = a.connect(&web).await;
    agent.emit("n", &json!(1)).await;

    server.crash().await;
    agent.send_events("n", &[json!(2)]).await;
    a.process().line_with("cannot store").await;
    for node in [&a, &b] {
        Socket::open(node.url(), &other.token).await.unwrap_err().problem(503, "unavailable");
        node.delete("P/agents/web").await.problem(503, "unavailable");
        node.get("/readyz").await.problem(503, "unavailable");
        node.get("/healthz").await.ok();
    }
    agent.ping().await;

    server.restart().await;
    agent.expect_ack(2).await;
    assert_eq!(b.event_data().await, [1, 2]);
    assert_eq!(b.agent("web").await["online"], true);
    b.connect(&other).await;
    b.revoke("web").await;
    agent.expect_bye(CloseCode::REVOKED).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_standby_counts_as_away_until_it_is_promoted() {
    let mut server = Postgres::start().await;
    let hub = Hub::builder().database(server.database().await).start().await;
    let web = hub.mint("web").await;
    let mut agent = hub.connect(&web).await;

    server.demote().await;
    assert_eq!(hub.database().number("SELECT COUNT(*) FROM agents").await, 1);
    agent.send_events("n", &[json!(1)]).await;
    hub.get("/readyz").await.problem(503, "unavailable");
    hub.get("P/agents").await.problem(503, "unavailable");
    Socket::open(hub.url(), &web.token).await.unwrap_err().problem(503, "unavailable");
    hub.node().run().await.fails_with("it is a standby");

    server.promote().await;
    agent.expect_ack(1).await;
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_hangs_gives_503_too() {
    let (hub, proxy, _) = behind_a_proxy().await;
    let web = hub.mint("web").await;
    let mut agent = hub.connect(&web).await;
    proxy.stall();
    agent.send_events("n", &[json!(1)]).await;
    Socket::open(hub.url(), &web.token).await.unwrap_err().problem(503, "unavailable");
    agent.ping().await;
    proxy.resume();
    agent.expect_ack(1).await;
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn connections_that_a_failover_leaves_hanging_are_replaced() {
    let (hub, proxy, _) = behind_a_proxy().await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    proxy.strand();
    agent.emit("n", &json!(1)).await;
    eventually("the node to be ready", async || hub.get("/readyz").await.status == 200).await;
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_commit_whose_answer_is_lost_is_not_stored_twice() {
    let (hub, proxy, database) = behind_a_proxy().await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    let gate = hold_commits(&database, "INSERT ON events").await;
    agent.send_events("n", &[json!(1)]).await;
    cut_during_commit(&database, &proxy).await;
    drop(gate);
    let stored = async || database.number("SELECT COUNT(*) FROM events").await == 1;
    eventually("the commit to happen", stored).await;

    proxy.resume();
    assert_eq!(agent.receive().await, Frame::Ack { stream: agent.stream, through: 1 });
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_revocation_that_commits_after_its_call_has_failed_still_closes_the_socket() {
    let (hub, proxy, database) = behind_a_proxy().await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    let gate = hold_commits(&database, "INSERT ON audit").await;
    let (reply, ()) =
        tokio::join!(hub.delete("P/agents/web"), cut_during_commit(&database, &proxy));
    reply.problem(503, "unavailable");
    proxy.resume();
    let mut witness = 0;
    eventually("the node to have looked again", async || {
        witness += usize::from(hub.get("P/agents/web").await.json["status"] == "active");
        witness > 20
    })
    .await;

    drop(gate);
    agent.expect_bye(CloseCode::REVOKED).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hello_whose_commit_is_in_doubt_is_asked_for_again() {
    let (hub, proxy, database) = behind_a_proxy().await;
    let web = hub.mint("web").await;
    let gate = hold_commits(&database, "INSERT ON presence").await;
    let introduction = Introduction::new(random());
    let (mut agent, hello) = RawAgent::challenged(hub.url(), &web, introduction).await;
    agent.socket.send(hello).await;
    cut_during_commit(&database, &proxy).await;
    drop(gate);
    proxy.resume();

    agent.expect_bye(CloseCode::TRY_LATER).await;
    hub.wait_offline("web").await;
    let _agent = agent.reconnect(hub.url(), &web).await;
    assert_eq!(hub.agent("web").await["online"], true);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_dispatch_whose_commit_is_in_doubt_sends_its_command_once() {
    let (hub, proxy, database) = behind_a_proxy().await;
    let web = hub.mint("web").await;
    hub.send_command("web", json!({"name": "deploy"})).await;
    let gate = hold_commits(&database, "UPDATE ON commands").await;
    let mut agent = hub.connect(&web).await;
    cut_during_commit(&database, &proxy).await;
    drop(gate);
    proxy.resume();

    let id = agent.expect_command().await;
    agent.answer(&id, &json!("done")).await;
    assert_eq!(hub.wait_command(&id, "succeeded").await["attempts"], 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_send_that_commits_after_its_call_has_failed_still_reaches_the_agent_once() {
    let (hub, proxy, database) = behind_a_proxy().await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    agent.ping().await;
    let gate = hold_commits(&database, "INSERT ON commands").await;
    let send = || {
        hub.post("P/agents/web/commands", json!({"name": "deploy"})).header("idempotency-key", "k")
    };
    let (reply, ()) = tokio::join!(send(), cut_during_commit(&database, &proxy));
    reply.problem(503, "unavailable");
    drop(gate);
    proxy.resume();

    let id = agent.expect_command().await;
    assert_eq!(send().await.expect(201)["id"], id);
    agent.answer(&id, &json!("done")).await;
    assert_eq!(hub.wait_command(&id, "succeeded").await["attempts"], 1);
}

/// While the result lives, a transaction that makes `change` waits inside its `COMMIT`.
pub(super) async fn hold_commits(database: &Database, change: &str) -> PgConnection {
    let trigger = format!(
        "CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            SET LOCAL lock_timeout = 0; PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;
         CREATE CONSTRAINT TRIGGER hold AFTER {change} INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION hold()"
    );
    database.execute(&trigger).await;
    let mut gate = database.open::<PgConnection>().await;
    sqlx::raw_sql("SELECT pg_advisory_lock(1)").execute(&mut gate).await.unwrap();
    gate
}

pub(super) async fn wait_for_held_commit(database: &Database) {
    let held = "pid IN (SELECT pid FROM pg_locks WHERE NOT granted AND objid = 1)";
    eventually("the commit to begin", async || backends(database, held).await == 1).await;
}

async fn cut_during_commit(database: &Database, proxy: &Proxy) {
    wait_for_held_commit(database).await;
    proxy.refuse();
}
