//! What a large table of agents does to everyday calls, such as those of the console's fleet page.

use std::time::Instant;

use lanyard_tests::json;

use super::{Figures, Scenario, idle::CONNECT};
use crate::{
    api::Timing,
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
    let mut calls = Calls { hub: &hub, times: Vec::new(), cpu: Vec::new() };
    calls.list("The online ones, if none is", "online=true", 0).await;

    put_online(&store).await;
    let counts = calls.get("Fleet counts", "fleet").await.answer;
    assert_eq!(counts["agents"], size, "agents in the table");
    assert_eq!(counts["online"], size - real, "agents online");
    let last = format!("agents/{}-{size:07}", if size.is_multiple_of(2) { "web" } else { "db" });
    calls.get("One agent by name", &last).await;
    // The real agents, which come first, are still offline.
    let offline = format!("online=false&status=active&after={real}");
    for (name, query, items) in [
        ("First page", "", PAGE),
        ("Last page", &format!("after={}", size - PAGE), PAGE),
        ("A search that half match", "search=web", PAGE),
        ("A search that only the last matches", &format!("search=-{size:07}"), 1),
        ("A label that half have", "selector=role=web", PAGE),
        ("The 100 with a label", "selector=rack=r0", PAGE),
        ("Two common labels that none has both of", "selector=role=web,zone=z1", 0),
        ("A label that none has", "selector=canary", 0),
        ("The offline ones, if none is", &offline, 0),
        ("The flagged ones, if none is", "flagged=true", 0),
    ] {
        calls.list(name, query, items).await;
    }
    let mut figures =
        [vec![("Start, ms", start.as_secs_f64() * 1e3)], calls.times, calls.cpu].concat();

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

/// Two figures for each call: its median time, and its mean cost to the hub.
struct Calls<'a> {
    hub: &'a Hub,
    times: Figures,
    cpu: Figures,
}

impl Calls<'_> {
    async fn get(&mut self, name: &str, path: &str) -> Timing {
        let meter = self.hub.meter();
        let timing = self.hub.api.time(path).await;
        let cpu_ms = meter.read().server_micros_per(timing.calls) / 1e3;
        self.times.push((format!("{name}, ms").leak(), timing.median_ms));
        self.cpu.push((format!("{name}: server CPU, ms").leak(), cpu_ms));
        timing
    }

    async fn list(&mut self, name: &str, query: &str, items: usize) {
        let timing = self.get(name, &format!("agents?{query}")).await;
        assert_eq!(timing.items(), Some(items), "the agents with {query}");
    }
}

/// Minting a million agents takes a million commits. So beside the real ones, rows of the same
/// shape are written straight into the database: agents that were connected once, with three
/// labels and a credential that opens nothing. A role goes with two of the four zones, and a rack
/// holds a page of agents.
async fn seed(lab: &mut Lab, real: usize, size: usize) -> Store {
    let mut store = Store::on_sqlite();
    eprintln!("seeding {size} agents");
    let hub = Hub::start(lab, Side::Hub, &store).await;
    store.agents = hub.api.mint(0..real).await.into();
    hub.stop().await;

    let racks = (size - real) / PAGE;
    let script = format!(
        "PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000000; BEGIN;
        WITH RECURSIVE numbers (n) AS (SELECT {real} + 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {size}),
            roles (n, role) AS (SELECT n, iif(n % 2, 'db', 'web') FROM numbers)
        INSERT INTO agents (key, id, project, name, labels, public, created_at)
            SELECT n, 'agt_' || lower(hex(randomblob(10))), project, printf('%s-%07d', role, n),
                json_object('role', role, 'zone', 'z' || (n % 4), 'rack', 'r' || (n % {racks})),
                0, created_at
            FROM roles, agents WHERE key = 1;
        INSERT INTO labels (name, value, agent)
            SELECT label.key, label.value, a.key FROM agents a, json_each(a.labels) label
            WHERE a.key > {real};
        INSERT INTO credentials (id, agent, digest, secret, created_at, used_at)
            SELECT 'lya_' || lower(hex(randomblob(8))), a.key, c.digest, c.secret, c.created_at, c.created_at
            FROM agents a, credentials c WHERE a.key > {real} AND c.key = 1;
        INSERT INTO presence (agent, turn, instance, credential, address, info, connected_at,
                disconnected_at, disconnect_reason, displaced)
            SELECT agent, 1, randomblob(16), id, '192.0.2.7',
                json_object('host', 'host-' || agent, 'os', 'linux', 'version', '0.1.0'),
                created_at, created_at, 'closed', x''
            FROM credentials WHERE agent > {real};
        COMMIT; PRAGMA journal_mode = WAL;"
    );
    store.execute(&script).await;
    store
}

/// Gives each seeded agent an open connection, without a socket. The hub must be running already:
/// at its start it closes the connections of the processes before it.
async fn put_online(store: &Store) {
    // The checkpoint keeps the calls that follow from reading through a long log.
    let script = "PRAGMA cache_size = -1000000;
        UPDATE presence SET node = (SELECT id FROM nodes), disconnected_at = NULL, disconnect_reason = NULL;
        PRAGMA wal_checkpoint(TRUNCATE);";
    store.execute(script).await;
}
