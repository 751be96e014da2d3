//! What a large table of agents does to everyday calls.

use std::time::Instant;

use lanyard_tests::json;
use sqlx::{AssertSqlSafe, Connection};

use super::{Figures, Scenario, idle::CONNECT};
use crate::{
    crowd::{self, BareAgent, CONNECTING},
    hub::Hub,
    lab::Lab,
    meter::resident_kib,
    results::Sample,
    side::Side,
    store::Store,
};

/// The agents that have credentials and connect.
const REAL: usize = 1000;
const PAGE: usize = 100;
const MINTS: usize = 50;

pub async fn trial(lab: &mut Lab, size: usize) -> Figures {
    let real = lab.scaled(REAL);
    let size = size.max(real + 2 * PAGE);
    if !lab.seeded.contains_key(&(Scenario::Agents, size)) {
        let store = seed(lab, real, size).await;
        lab.seeded.insert((Scenario::Agents, size), store);
    }
    let store = lab.seeded[&(Scenario::Agents, size)].copy().await;

    let started = Instant::now();
    let hub = Hub::start(lab, Side::Hub, &store).await;
    let (start, api) = (started.elapsed(), &hub.api);
    let (counting, counts) = api.time("fleet").await;
    assert_eq!(counts["agents"], size, "agents in the table");
    let last = format!("seeded-{size}");
    let mut figures = vec![
        ("Start, ms", start.as_secs_f64() * 1e3),
        ("First page, ms", api.time_list("agents", PAGE).await),
        ("Last page, ms", api.time_list(&format!("agents?after={}", size - PAGE), PAGE).await),
        ("One agent by name, ms", api.time(&format!("agents/{last}")).await.0),
        ("The 100 with a label, ms", api.time_list("agents?selector=role=canary", PAGE).await),
        ("Search for part of a name, ms", api.time_list(&format!("agents?search={last}"), 1).await),
        ("The online ones, if none is, ms", api.time_list("agents?online=true", 0).await),
        ("Fleet counts, ms", counting),
    ];

    let mut mints = Sample::default();
    for number in 0..MINTS {
        let started = Instant::now();
        api.post("agents", &json!({"name": format!("new-{number}")})).await;
        mints.add_millis(started.elapsed());
    }
    let meter = hub.meter();
    let connect = async |agent| BareAgent::connect(&hub.address, agent).await;
    let _connected = crowd::connect(&store.agents[..real], CONNECTING, connect).await;
    figures.extend([
        (CONNECT, meter.read().server_micros_per(real)),
        ("Minting an agent, ms", mints.median()),
        ("Resident memory, MiB", resident_kib(hub.process.id()) / 1024.0),
    ]);
    figures
}

/// Minting a million agents takes a million commits. So beside the real ones, rows of the same
/// shape are written straight into the database: agents that were connected once, with a label and
/// a credential that opens nothing.
async fn seed(lab: &mut Lab, real: usize, size: usize) -> Store {
    let mut store = Store::on_sqlite();
    eprintln!("seeding {size} agents");
    let hub = Hub::start(lab, Side::Hub, &store).await;
    store.agents = hub.api.mint(0..real).await.into();
    hub.stop().await;

    let every = (size - real) / PAGE;
    let script = format!(
        "PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000000; BEGIN;
        WITH RECURSIVE numbers (n) AS (SELECT {real} + 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {size})
        INSERT INTO agents (key, id, project, name, labels, public, created_at)
            SELECT n, 'agt_' || lower(hex(randomblob(10))), project, 'seeded-' || n,
                json_object('role', iif(({size} - n) % {every} = 0 AND {size} - n < {every} * {PAGE}, 'canary', 'web')),
                0, created_at
            FROM numbers, agents WHERE key = 1;
        INSERT INTO labels (name, value, agent)
            SELECT 'role', labels ->> 'role', key FROM agents WHERE key > {real};
        INSERT INTO credentials (key, id, agent, digest, secret, created_at, used_at)
            SELECT a.key, 'lya_' || lower(hex(randomblob(8))), a.key, c.digest, c.secret, c.created_at, c.created_at
            FROM agents a, credentials c WHERE a.key > {real} AND c.key = 1;
        INSERT INTO presence (agent, turn, instance, credential, address, info, connected_at,
                disconnected_at, disconnect_reason, displaced)
            SELECT agent, 1, randomblob(16), id, '192.0.2.7', json_object('host', 'seeded-' || agent),
                created_at, created_at, 'closed', x''
            FROM credentials WHERE key > {real};
        COMMIT; PRAGMA journal_mode = WAL;"
    );
    let mut db = store.sqlite().await;
    sqlx::raw_sql(AssertSqlSafe(script)).execute(&mut db).await.expect("the rows fit the schema");
    db.close().await.expect("the database closes");
    store
}
