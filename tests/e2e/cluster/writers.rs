//! Nodes write side by side, and what needs one order still has it.

use futures_util::future::join_all;
use lanyard_protocol::Introduction;
use lanyard_tests::{Database, Hub, RawAgent, eventually, json, random, text};
use sqlx::PgConnection;

use super::{
    backends,
    outage::{hold_commits, wait_for_held_commit},
    pair,
};

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn two_nodes_are_in_transactions_for_different_agents_at_once() {
    let (a, b) = pair().await;
    let mut first = a.connect(&a.mint("first").await).await;
    let mut second = b.connect(&b.mint("second").await).await;
    let (database, mut gate) = (a.database(), a.database().open::<PgConnection>().await);
    sqlx::raw_sql("BEGIN; LOCK ledgers").execute(&mut gate).await.unwrap();

    let both_inside = async {
        let inside = async || backends(&database, "wait_event = 'relation'").await == 2;
        eventually("both nodes to be past the write lock", inside).await;
        drop(gate);
    };
    let (one, two) = (json!(1), json!(2));
    tokio::join!(first.emit("n", &one), second.emit("n", &two), both_inside);
    assert_eq!(a.events().await.len(), 2);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_event_is_not_numbered_while_an_earlier_number_is_uncommitted() {
    let (a, b) = pair().await;
    let database = a.database();
    let mut slow = a.connect(&a.mint("slow").await).await;
    let mut quick = b.connect(&b.mint("quick").await).await;
    let gate = hold_commits(&database, "INSERT ON events").await;
    slow.send_events("n", &[json!(1)]).await;
    wait_for_held_commit(&database).await;
    quick.send_events("n", &[json!(2)]).await;
    let waiting = async || backends(&database, "wait_event_type = 'Lock'").await == 2;
    eventually("the other node to wait", waiting).await;
    wait_for_held_commit(&database).await;

    let cursor = text(&b.get("P/events").await.json["next"]);
    drop(gate);
    let both = async || b.get("P/events").query("after", &cursor).await.items().len() == 2;
    eventually("both events to follow the cursor", both).await;
    assert_eq!(b.event_data().await, [1, 2]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_stream_that_reaches_two_nodes_at_once_is_stored_once() {
    let (a, b) = pair().await;
    let (web, stream) = (a.mint("web").await, random());
    let send_all = async |node: &Hub| {
        let mut introduction = Introduction::new(random());
        introduction.send_only = true;
        let mut agent = RawAgent::connect_as(node.url(), &web, introduction).await;
        agent.stream = stream;
        for number in 0..100 {
            agent.emit("n", &json!(number)).await;
        }
    };
    tokio::join!(send_all(&a), send_all(&b));
    assert_eq!(a.event_data().await, Vec::from_iter(0..100));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn names_and_idempotency_keys_that_race_through_two_nodes_are_taken_once() {
    let (a, b) = pair().await;
    let nodes = [&a, &b];
    let mint = |n: usize| nodes[n % 2].post("P/agents", json!({"name": format!("web-{}", n / 4)}));
    let minted = join_all((0..80).map(|n| mint(n).into_future())).await;
    let count = |status| minted.iter().filter(|reply| reply.status == status).count();
    assert_eq!((count(201), count(409)), (20, 60));

    let send = |n: usize| {
        let path = format!("P/agents/web-{}/commands", n / 4);
        nodes[n % 2].post(&path, json!({"name": "deploy"})).header("idempotency-key", "k")
    };
    let sent = join_all((0..80).map(|n| send(n).into_future())).await;
    for repeats in sent.chunks(4) {
        assert!(
            repeats.iter().all(|it| it.status == 201 && it.json["id"] == repeats[0].json["id"])
        );
    }
    assert_eq!(a.get("P/commands").await.items().len(), 20);
    assert_eq!(b.get("/v1/audit/verify").await.ok()["ok"], true);
}

/// Values travel inside the statements' text, and these settings change how that is read.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn text_that_looks_like_sql_stays_text_whatever_the_servers_settings() {
    let database = Database::postgres().await;
    let name = database.url().rsplit('/').next().unwrap().to_owned();
    for setting in
        ["standard_conforming_strings = off", "backslash_quote = on", "bytea_output = escape"]
    {
        database.execute(&format!("ALTER DATABASE {name} SET {setting}")).await;
    }
    let hub = Hub::builder().database(database).start().await;
    for nasty in
        [r"'; DROP TABLE agents; --", r"\'; SELECT 1; --\", "? $1 $$ /* é 🦀", r"\x27\u0027"]
    {
        let minted = hub.mint_with(json!({"name": nasty})).await;
        let mut agent = hub.connect(&minted).await;
        agent.emit(nasty, &json!(nasty)).await;
        let id = hub.send_command(&minted.id, json!({"name": nasty, "args": nasty})).await;
        agent.expect_command().await;
        agent.answer(&id, &json!(nasty)).await;

        let command = hub.wait_command(&id, "succeeded").await;
        let event = hub.get("P/events").query("name", nasty).await.items().remove(0);
        let found = hub.get("P/agents").query("search", nasty).await.items().remove(0);
        for value in
            [&command["name"], &command["args"], &command["result"], &event["data"], &found["name"]]
        {
            assert_eq!(value, nasty);
        }
    }
}
