//! One command to a whole fleet, on PostgreSQL tables that have only just been filled.

use std::time::Instant;

use lanyard_tests::json;

use super::Figures;
use crate::{hub::Hub, lab::Lab, rows, side::Side, store::Store};

/// Or the server might analyse the tables before the command is sent.
const NO_AUTOVACUUM: &str = "DO $$ DECLARE name text; BEGIN
    FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = current_schema LOOP
        EXECUTE format('ALTER TABLE %I SET (autovacuum_enabled = off)', name);
    END LOOP; END $$;";

pub async fn trial(lab: &mut Lab, agents: usize) -> Figures {
    let source = with_one_agent(lab, Store::on_sqlite()).await;
    source.execute(&rows::agents(agents)).await;
    let server = lab.postgres().await;
    let migrated = send(lab, &source.migrate(server.clone()).await, agents).await;

    let empty = Store::on_postgres(server).await;
    let loaded = with_one_agent(lab, empty).await;
    loaded.execute(&format!("{NO_AUTOVACUUM} {}", rows::agents(agents))).await;
    vec![
        ("Right after `lanyard migrate`, s", migrated),
        ("On tables loaded without `ANALYZE`, s", send(lab, &loaded, agents).await),
    ]
}

async fn with_one_agent(lab: &Lab, store: Store) -> Store {
    let hub = Hub::start(lab, Side::Hub, &store).await;
    hub.api.mint(0..1).await;
    hub.stop().await;
    store
}

/// In seconds.
async fn send(lab: &Lab, store: &Store, agents: usize) -> f64 {
    let hub = Hub::start(lab, Side::HubPostgres, store).await;
    let started = Instant::now();
    let batch = hub.api.post("commands", &json!({"name": "echo", "selector": "rack"})).await;
    let elapsed = started.elapsed();
    assert_eq!(batch["count"], agents, "commands in the batch");
    let queued = store.number("SELECT COUNT(*) FROM commands WHERE state = 'queued'").await;
    assert_eq!(queued, agents, "commands in the table");
    elapsed.as_secs_f64()
}
