//! `lanyard migrate`

use lanyard_tests::{Database, Hub, Program, Socket, json, temp_dir, text};

use super::front::Pooler;

fn migrate(hub: &Hub, target: &Database) -> Program {
    let program = Program::built("lanyard").args(["migrate", "--to", &target.url()]);
    program.arg("--data-dir").arg(hub.data_dir())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn agents_keep_their_credentials_and_readers_their_cursors() {
    let mut hub = Hub::builder().sqlite().start().await;
    let web = hub.mint_with(json!({"name": "wéb 🦀", "labels": {"role": "web"}})).await;
    let gone = hub.mint("gone").await;
    hub.revoke("gone").await;
    let mut agent = hub.connect(&web).await;
    // Each name starts a row, and there are more of them than one INSERT takes.
    let rows: Vec<_> = (0..1500).map(|n| (["a", "b"][n % 2], lanyard_tests::pack(&n))).collect();
    let frame = agent.seal_events(1, &rows);
    agent.socket.send(frame).await;
    agent.expect_ack(1500).await;
    let cursor = text(&hub.get("P/events?limit=1000").await.ok()["next"]);
    let events = hub.events().await;
    agent.socket.0.close(None).await.unwrap();
    hub.wait_offline(&web.id).await;
    let queued = hub.send_command(&web.id, json!({"name": "deploy", "args": [1, null]})).await;
    let (agents, audit) = (hub.all("P/agents").await, hub.get("/v1/audit/verify").await.ok());
    hub.stop().await;

    let (source, target) = (hub.database(), Database::postgres().await);
    let report = migrate(&hub, &target).arg("--json").await.json();
    let tables = report["tables"].as_object().unwrap();
    let all = "SELECT COUNT(*) FROM pg_tables WHERE schemaname = 'public'";
    assert_eq!(tables.len() as i64, target.number(all).await);
    for (table, rows) in tables {
        let count = format!("SELECT COUNT(*) FROM {table}");
        assert_eq!(
            [source.number(&count).await, target.number(&count).await],
            [rows.clone(), rows.clone()]
        );
    }

    hub.set_database(target);
    hub.restart().await;
    let node = hub.node().start().await;
    assert_eq!(node.all("P/agents").await, agents);
    assert_eq!(node.get("/v1/audit/verify").await.ok(), audit);
    assert_eq!(node.events().await, events);
    Socket::open(node.url(), &gone.token).await.unwrap_err().problem(401, "revoked");

    let mut agent = agent.reconnect(node.url(), &web).await;
    assert_eq!(agent.expect_command().await, queued);
    agent.next = 1500;
    agent.emit_all("b", &[json!(1499), json!(1500)]).await;
    let rest = hub.get("P/events?limit=1000").query("after", &cursor).await.items();
    let rest: Vec<_> = rest.iter().map(|event| event["data"].clone()).collect();
    assert_eq!(rest, (1000..=1500).collect::<Vec<_>>());
    assert_eq!(node.get("P/agents?selector=role=web").await.items().len(), 1);
    node.mint("new").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_move_that_fails_leaves_nothing_and_can_be_repeated() {
    let mut hub = Hub::builder().sqlite().start().await;
    let web = hub.mint("web").await;
    hub.stop().await;
    let (source, target) = (hub.database(), Database::postgres().await);
    let pooler = Pooler::before(&target).await;
    let attempt = || migrate(&hub, &pooler.database);

    source.execute("CREATE TABLE notes (line TEXT) STRICT; INSERT INTO notes VALUES ('a')").await;
    attempt().await.fails_with("nothing was moved, because of the table notes");
    assert_eq!(target.number("SELECT COUNT(*) FROM agents").await, 0);

    let swallow = "CREATE RULE swallow AS ON INSERT TO notes DO INSTEAD NOTHING";
    target.execute(&format!("CREATE TABLE notes (line TEXT); {swallow}")).await;
    attempt().await.fails_with("it has 1 rows, and 0 arrived");

    target.execute("DROP RULE swallow ON notes").await;
    assert!(attempt().await.ok().contains(" 1  notes\n"));
    hub.set_database(target);
    hub.restart().await;
    hub.connect(&web).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_running_or_missing_source_and_a_used_target_are_refused() {
    let hub = Hub::builder().sqlite().start().await;
    let other = Hub::builder().database(Database::postgres().await).start().await;
    other.mint("theirs").await;
    let target = other.database();
    migrate(&hub, &target).await.fails_with("another hub is using");
    hub.stop().await;
    migrate(&hub, &target).await.fails_with("the target already holds a hub");
    other.agent("theirs").await;

    migrate(&hub, &hub.database()).await.fails_with("must start with postgres://");
    let from = |url: &str| migrate(&hub, &target).args(["--from", url]);
    from(&target.url()).await.fails_with("must start with sqlite://");
    let missing = temp_dir();
    let url = format!("sqlite://{}/none.db", missing.path().display());
    from(&url).await.fails_with("there is no database at");
    assert_eq!(missing.path().read_dir().unwrap().count(), 0);
}
