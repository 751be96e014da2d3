//! `lanyard migrate`

use std::collections::BTreeMap;

use lanyard_tests::{Database, Hub, Program, Socket, json, temp_dir, text};
use sqlx::{AssertSqlSafe, PgConnection, SqliteConnection};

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

    let target = Database::postgres().await.without_privileges().await;
    migrate(&hub, &target).await.ok();

    hub.set_database(target);
    hub.restart().await;
    let node = hub.node().start().await;
    assert_eq!(node.all("P/agents").await, agents);
    let verdict = node.get("/v1/audit/verify").query("head", &text(&audit["head"])).await.ok();
    assert_eq!(verdict["ok"], true, "{verdict}");
    assert_eq!(node.events().await, events);
    let activity = node.get("P/activity").await.ok();
    let charted = activity["steps"].as_array().unwrap().iter().map(|step| step["events"].as_u64());
    assert_eq!(charted.sum::<Option<u64>>(), Some(1500));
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

/// The tables and columns come from the databases' catalogues, and each table is given a row, so
/// this covers whatever the schema comes to hold.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn every_value_of_every_table_arrives() {
    let hub = Hub::builder().sqlite().start().await;
    hub.connect(&hub.mint("web").await).await.emit("n", &json!(1)).await;
    hub.stop().await;
    let (source, target) = (hub.database(), Database::postgres().await);
    let mut from = source.open::<SqliteConnection>().await;
    let catalogue =
        "SELECT t.name, c.name, c.type FROM sqlite_schema t, pragma_table_info(t.name) c
        WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%' ORDER BY c.cid";
    let mut tables = BTreeMap::<String, Vec<(String, String)>>::new();
    for (table, column, kind) in sqlx::query_as(catalogue).fetch_all(&mut from).await.unwrap() {
        tables.entry(table).or_default().push((column, kind));
    }
    for (table, columns) in tables.iter().filter(|(table, _)| *table != "schema_versions") {
        let awkward = (0..).zip(columns).map(|(index, (_, kind))| match &**kind {
            // Triggers add a little to some.
            "INTEGER" => (i64::MAX - 1000 - index).to_string(),
            "TEXT" => format!("'{index} it''s ? $1 \\n \t 🦀'"),
            _ => format!("x'00ff5c{index:02x}'"),
        });
        let awkward = awkward.collect::<Vec<_>>().join(", ");
        source.execute(&format!("INSERT INTO {table} VALUES ({awkward})")).await;
    }

    let report = migrate(&hub, &target).arg("--json").await.json();
    let mut to = target.open::<PgConnection>().await;
    let width = "SELECT COUNT(*) FROM information_schema.columns WHERE table_schema = 'public'";
    assert_eq!(target.number(width).await as usize, tables.values().map(Vec::len).sum::<usize>());
    for (table, columns) in &tables {
        let lines = |blob: &str| {
            let cells = columns.iter().map(|(name, kind)| match &**kind {
                "BLOB" => blob.replace('?', name),
                _ => format!("CAST({name} AS TEXT)"),
            });
            let cells: Vec<_> = cells.map(|cell| format!("COALESCE({cell}, 'null')")).collect();
            AssertSqlSafe(format!("SELECT {} FROM {table}", cells.join(" || '|' || ")))
        };
        let left = sqlx::query_scalar(lines("iif(? IS NULL, NULL, lower(hex(?)))"));
        let mut left: Vec<String> = left.fetch_all(&mut from).await.unwrap();
        let arrived = sqlx::query_scalar(lines("encode(?, 'hex')"));
        let mut arrived: Vec<String> = arrived.fetch_all(&mut to).await.unwrap();
        left.sort();
        arrived.sort();
        assert!(!left.is_empty());
        assert_eq!(arrived, left, "{table}");
        assert_eq!(report["tables"][table], left.len(), "{table}");
    }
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
