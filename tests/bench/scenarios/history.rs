//! What a long event log does to reading and pruning it.

use std::time::{Duration, Instant};

use lanyard_tests::{eventually, text, within};
use sqlx::SqliteConnection;
use tokio::time::sleep;

use super::{Figures, Scenario};
use crate::{
    api::Api,
    hub::Hub,
    lab::Lab,
    meter::{process_seconds, resident_kib},
    side::Side,
    store::Store,
    traffic::{EVENT_NAME, Traffic},
};

const SENDERS: usize = 250;
/// About as many events share a row.
const IN_FLIGHT: usize = 32;
/// Also how many events the quiet agent has, spread evenly over the log.
const PAGE: usize = 100;

pub async fn trial(lab: &mut Lab, size: usize) -> Figures {
    if !lab.seeded.contains_key(&(Scenario::History, size)) {
        let store = seed(lab, size).await;
        lab.seeded.insert((Scenario::History, size), store);
    }
    let store = lab.seeded[&(Scenario::History, size)].copy().await;

    let hub = Hub::start(lab, Side::Hub, &store).await;
    let (starting, api) = (process_seconds(hub.process.id()), &hub.api);
    let stored = cursor(api, "events?tail=1").await;
    let quiet = format!("events?agent={}", store.agents[0].id);
    let mut figures = vec![
        ("First page, ms", api.time_list("events", PAGE).await),
        (
            "A page in the middle, ms",
            api.time_list(&format!("events?after={}", stored / 2), PAGE).await,
        ),
        ("Last page, ms", api.time_list(&format!("events?tail={PAGE}"), PAGE).await),
        ("A quiet agent's 100 events, ms", api.time_list(&quiet, PAGE).await),
        ("A name that no event has, ms", api.time_list("events?name=absent", 0).await),
        ("Resident memory, MiB", resident_kib(hub.process.id()) / 1024.0),
    ];
    hub.stop().await;
    let file = store.dir().join("lanyard.db").metadata().expect("the database file");
    figures.push(("Bytes on disk per event", file.len() as f64 / stored as f64));

    // Half of the log is over the limit, so the hub prunes from the moment that it starts.
    let mut db = store.sqlite().await;
    let limit = log_bytes(&mut db).await / 2;
    let flags = ["--event-max-bytes", &limit.to_string()];
    let started = Instant::now();
    let hub = Hub::start_with(lab, Side::Hub, &store, &flags).await;
    within("the pruning", async {
        while log_bytes(&mut db).await > limit {
            sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
    let (elapsed, spent) = (started.elapsed(), process_seconds(hub.process.id()) - starting);
    let pruned = (cursor(&hub.api, "events?limit=1").await - 1) as f64;
    assert!((0.4..0.6).contains(&(pruned / stored as f64)), "{pruned} of {stored} were pruned");
    figures.extend([
        ("Pruning half: time per million events, ms", 1e9 * elapsed.as_secs_f64() / pruned),
        ("Pruning half: server CPU per million events, ms", 1e9 * spent / pruned),
    ]);
    figures
}

/// The events go through the SDK and the hub like any others.
async fn seed(lab: &mut Lab, size: usize) -> Store {
    let store = lab.store(Side::Hub, 1 + SENDERS).await;
    eprintln!("seeding {size} events");
    let hub = Hub::start(lab, Side::Hub, &store).await;
    let agents = hub.connect(&store.agents[..=SENDERS], |builder| builder).await;
    let (quiet, senders) = agents.split_first().expect("there are agents");
    let traffic = Traffic::to_hub(senders, IN_FLIGHT);
    for step in 1..=PAGE {
        quiet.emit(EVENT_NAME, &step).await.expect("it is queued");
        within("events to be stored", async {
            while traffic.acknowledged() < (size * step / PAGE) as u64 {
                sleep(Duration::from_millis(1)).await;
            }
        })
        .await;
    }
    let acknowledged = traffic.stop().await + PAGE as u64;
    eventually("the quiet agent's events", async || quiet.stats().acknowledged == PAGE as u64)
        .await;
    assert_eq!(cursor(&hub.api, "events?tail=1").await, acknowledged, "the last event's number");
    hub.stop().await;
    store
}

/// The number of the first event at `path`.
async fn cursor(api: &Api, path: &str) -> u64 {
    text(&api.get(path).await["items"][0]["cursor"]).parse().expect("a cursor is a number")
}

/// What the size limit applies to.
async fn log_bytes(db: &mut SqliteConnection) -> i64 {
    sqlx::query_scalar("SELECT bytes FROM event_log").fetch_one(db).await.expect("the log's size")
}
