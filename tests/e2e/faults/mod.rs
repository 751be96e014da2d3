//! The fault test: real hubs and agents do their work while things break, everything is recorded,
//! and [`checker`] then holds the record against the promises. CONTRIBUTING.md has the variables.

pub mod agents;
mod batches;
mod checker;
mod client;
mod history;
pub mod hubs;
mod imitations;
mod machines;
mod network;
mod operator;
mod output;
mod plan;
mod power_cuts;
mod reader;
mod sender;
mod storm;
pub mod workload;
pub mod world;

use std::{env, time::Duration};

use lanyard_tests::Version;

use self::{agents::Kind, hubs::Hubs, plan::AGENTS};

/// A backlog may take far longer to clear than any one step of another test.
const PATIENCE: Duration = Duration::from_secs(300);

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn promises_hold_under_faults() {
    run("faults", [Kind::Rust(Version::Today); AGENTS]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
#[ignore = "needs Python and Node"]
async fn every_sdk_keeps_the_promises_under_faults() {
    use Kind::*;
    let rust = Rust(Version::Today);
    run("sdks", [rust, Python, TypeScript, rust, Python, TypeScript]).await;
}

async fn run(name: &str, agents: [Kind; AGENTS]) {
    let skip = env::var("LANYARD_FAULTS_SKIP").unwrap_or_default();
    let size = storm::Size {
        seed: number("LANYARD_FAULTS_SEED", 1),
        faults: number("LANYARD_FAULTS", 80),
        events: number("LANYARD_FAULTS_EVENTS", 20_000),
        postgres: env::var("LANYARD_TEST_DATABASE").is_ok_and(|name| name == "postgres"),
        skip: skip.split_terminator(',').map(Into::into).collect(),
    };
    println!("{size:?}");
    let hubs = if size.postgres { Hubs::on_postgres().await } else { Hubs::on_sqlite().await };
    world::run(name, size.seed, &hubs, &agents, async |world| storm::rage(world, &size).await)
        .await;
}

fn number(variable: &str, default: u64) -> u64 {
    env::var(variable).map_or(default, |text| {
        text.parse().unwrap_or_else(|_| panic!("{variable} takes a whole number, not {text:?}"))
    })
}

/// Awaits what must happen once the faults are mended.
async fn in_the_end<T>(what: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, future).await;
    outcome.unwrap_or_else(|_| panic!("gave up after {PATIENCE:?} of waiting for {what}"))
}
