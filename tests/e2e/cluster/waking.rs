//! NOTIFY only wakes: everything works without it.

use lanyard_protocol::CloseCode;
use lanyard_tests::{Database, Hub, Proxy, eventually};

use super::{agents::operate_across, backends, front::Pooler, pair, pair_on};

const LISTENING: &str = "query LIKE 'LISTEN%'";

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn everything_works_behind_pgbouncer_in_transaction_mode() {
    let database = Database::postgres().await;
    let pooler = Pooler::before(&database).await;
    let (a, b) = pair_on(pooler.database.clone()).await;
    operate_across(&a, &b, "web-1").await;
    operate_across(&b, &a, "web-2").await;

    for node in [&a, &b] {
        node.process().line_with("behind a pooler").await;
    }
    assert!(!pooler.process.logs().contains("when not linked"), "a LISTEN stayed behind");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn everything_works_while_the_listeners_are_killed_and_they_come_back() {
    let (a, b) = pair().await;
    let database = a.database();
    let listening = async || backends(&database, LISTENING).await > 0;
    eventually("a node to listen", listening).await;

    let killing = async {
        loop {
            backends(&database, &format!("CASE WHEN datname = current_database() AND {LISTENING} THEN pg_terminate_backend(pid) END")).await;
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        () = operate_across(&a, &b, "web") => {}
        () = killing => {}
    }
    eventually("a node to listen again", listening).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_has_lost_the_database_checks_all_its_agents() {
    let database = Database::postgres().await;
    let proxy = Proxy::to(database.server()).await;
    let a = Hub::builder().database(database.clone()).start().await;
    let b = a.node().database(database.through(proxy.address())).start().await;
    let mut agent = b.connect(&a.mint("web").await).await;

    proxy.refuse();
    a.revoke("web").await;
    database.execute("UPDATE signals SET list = '[]'").await;
    proxy.resume();
    agent.expect_bye(CloseCode::REVOKED).await;
}

/// The first time the node has yet to see any signal, and the second time it has seen some.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_has_missed_pruned_signals_checks_all_its_agents() {
    let a = Hub::builder().database(Database::postgres().await).start().await;
    let (database, minted) = (a.database(), [a.mint("first").await, a.mint("second").await]);
    database.execute("DELETE FROM signals").await;
    let b = a.node().start().await;
    for minted in minted {
        let mut agent = b.connect(&minted).await;
        b.pause();
        a.revoke(&minted.id).await;
        database.execute("UPDATE signals SET key = key + 20000, list = '[]'").await;
        b.resume();
        agent.expect_bye(CloseCode::REVOKED).await;
    }
}
