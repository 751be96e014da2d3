//! What an administrator sets or does on the database server.

use lanyard_tests::{Database, Hub, Program, eventually, eventually_some, json};
use sqlx::PgConnection;

use super::backends;

async fn on(database: &Database) -> Hub {
    Hub::builder().database(database.clone()).start().await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_new_schema_on_the_search_path_does_not_hide_the_tables() {
    let database = Database::postgres().await.without_privileges().await;
    let mut hub = on(&database).await;
    hub.mint("web").await;
    database.execute("CREATE SCHEMA AUTHORIZATION CURRENT_USER").await;
    hub.restart().await;
    hub.agent("web").await;
    let hubs = "SELECT COUNT(*) FROM pg_class WHERE relname = 'schema_versions'";
    assert_eq!(database.number(hubs).await, 1);

    database
        .execute(
            r#"CREATE SCHEMA "Other Hub"; ALTER ROLE CURRENT_USER SET search_path = "Other Hub""#,
        )
        .await;
    hub.node().run().await.fails_with("in the schema public, which is not on search_path");
    database.disconnect_others().await;
    eventually("the running node to go on", async || hub.get("P/agents/web").await.status == 200)
        .await;

    let url = database.url() + r#"?options=-csearch_path%3D"Other\%20Hub""#;
    let other = Hub::builder().env("LANYARD_DATABASE_URL", url).start().await;
    assert!(other.get("P/agents").await.items().is_empty());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_server_ends_a_statement_that_the_hub_has_given_up_on() {
    let database = Database::postgres().await;
    let hub = on(&database).await;
    hub.connect(&hub.mint("web").await).await.emit("n", &json!(1)).await;
    let mut other = database.open::<PgConnection>().await;
    sqlx::raw_sql("BEGIN; LOCK TABLE events").execute(&mut other).await.unwrap();

    let watch = async {
        let waiting = "SELECT CAST(COALESCE(MIN(pid), 0) AS BIGINT) FROM pg_stat_activity
            WHERE datname = current_database() AND wait_event = 'relation'";
        let first = async || Some(database.number(waiting).await).filter(|pid| *pid > 0);
        let first = format!("pid = {}", eventually_some("a read to wait", first).await);
        eventually("its process to end", async || backends(&database, &first).await == 0).await;
        drop(other);
    };
    tokio::join!(hub.get("P/events").into_future(), watch);
    assert_eq!(hub.event_data().await, [1]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn commits_wait_for_the_standby_even_if_the_default_is_not_to() {
    for (default, expected) in [("off", "on"), ("remote_apply", "remote_apply")] {
        let database = Database::postgres().await;
        let name = database.name();
        database
            .execute(&format!("ALTER DATABASE {name} SET synchronous_commit = {default}"))
            .await;
        let hub = on(&database).await;
        hub.mint("web").await;
        let spy = "ALTER TABLE audit ADD how TEXT DEFAULT current_setting('synchronous_commit')";
        database.execute(&format!("{spy}; UPDATE audit SET how = NULL")).await;
        hub.revoke("web").await;
        let entries = format!("SELECT COUNT(*) FROM audit WHERE how = '{expected}'");
        assert_eq!(database.number(&entries).await, 1);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_that_does_not_sync_is_warned_of() {
    on(&Database::postgres().await).await.process().line_with("fsync=off").await;
}

/// The trigger and the check make a step of the schema and a step of the copy outlast the time-outs.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_roles_time_outs_and_formats_break_neither_a_move_nor_the_hub() {
    let mut hub = Hub::builder().sqlite().start().await;
    let web = hub.mint("wéb \\ 🦀").await;
    hub.stop().await;
    hub.database()
        .execute("CREATE TABLE notes (a TEXT) STRICT; INSERT INTO notes VALUES ('')")
        .await;
    let server = Database::postgres().await;
    let target = server.without_privileges().await;
    target.execute("CREATE TABLE notes (a TEXT CHECK (pg_sleep(0.6) IS NOT NULL))").await;
    let slow_schema = "CREATE FUNCTION slow() RETURNS event_trigger LANGUAGE plpgsql
            AS $$ BEGIN PERFORM pg_sleep(0.6) WHERE EXISTS (SELECT FROM pg_event_trigger_ddl_commands()
                WHERE object_identity = 'public.agents' AND command_tag = 'CREATE TABLE'); END $$;
        CREATE EVENT TRIGGER slow ON ddl_command_end EXECUTE FUNCTION slow()";
    server.execute(slow_schema).await;
    let defaults = "DO $$ DECLARE setting text[]; BEGIN
        FOREACH setting SLICE 1 IN ARRAY '{{statement_timeout,500}, {transaction_timeout,500},
            {lock_timeout,1}, {idle_in_transaction_session_timeout,1}, {idle_session_timeout,1000},
            {default_transaction_isolation,serializable}, {client_encoding,LATIN1},
            {bytea_output,escape}}'::text[]
        LOOP
            CONTINUE WHEN current_setting(setting[1], true) IS NULL;
            EXECUTE format('ALTER ROLE CURRENT_USER SET %s = %L', setting[1], setting[2]);
        END LOOP; END $$";
    target.execute(defaults).await;

    let migrate = Program::built("lanyard").args(["migrate", "--to", &target.url(), "--data-dir"]);
    let moved = migrate.arg(hub.data_dir()).await.expect(0);
    assert!(moved.stderr.contains("fsync=off"), "{}", moved.stderr);
    hub.set_database(target);
    hub.restart().await;
    let mut agent = hub.connect(&web).await;
    let listener = "query LIKE '%LISTEN%' AND state_change < now() - INTERVAL '1.2 seconds'";
    eventually("the listener to outlast", async || backends(&server, listener).await == 1).await;
    agent.emit("n", &json!("é")).await;
    assert_eq!(hub.event_data().await, ["é"]);
    assert_eq!(hub.agent(&web.id).await["name"], web.name);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_read_only_database_fails_readiness_until_it_takes_writes_again() {
    let database = Database::postgres().await;
    let hub = on(&database).await;
    let mut agent = hub.connect(&hub.mint("web").await).await;
    let administrator = Database::postgres_at(database.server(), "postgres");
    let set = async |value| {
        let change = format!("SET default_transaction_read_only = {value}");
        administrator.execute(&format!("ALTER DATABASE {} {change}", database.name())).await
    };

    set("on").await;
    database.disconnect_others().await;
    hub.post("P/agents", json!({"name": "new"})).await.problem(503, "unavailable");
    eventually("readiness to fail", async || hub.get("/readyz").await.text.contains("read-only"))
        .await;
    hub.get("/readyz").await.problem(503, "unavailable");
    hub.agent("web").await;
    hub.node().run().await.fails_with("default_transaction_read_only");
    agent.send_events("n", &[json!(1)]).await;

    set("off").await;
    agent.expect_ack(1).await;
    hub.get("/readyz").await.ok();
}
