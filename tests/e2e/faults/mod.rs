//! The fault test: real hubs and agents do their work while things break, everything is recorded,
//! and [`checker`] then holds the record against the promises. docs/testing.md has the variables.

mod agents;
mod checker;
mod client;
mod history;
mod hubs;
mod network;
mod operator;
mod plan;
mod reader;
mod run;
mod workload;

use std::{env, fs, path::PathBuf, time::Duration};

use futures_util::FutureExt;

/// A backlog may take far longer to clear than any one step of another test.
const PATIENCE: Duration = Duration::from_secs(300);

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn promises_hold_under_faults() {
    let size = run::Size {
        seed: number("LANYARD_FAULTS_SEED", 1),
        faults: number("LANYARD_FAULTS", 80),
        events: number("LANYARD_FAULTS_EVENTS", 20_000),
        postgres: env::var("LANYARD_TEST_DATABASE").is_ok_and(|name| name == "postgres"),
    };
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!(
        "faults-{}-{}.jsonl",
        size.seed,
        std::process::id()
    ));
    fs::write(&path, "").expect("a writable history");
    println!("{size:?}; a run that fails leaves its history in {}", path.display());

    // A run that gets stuck has often broken a promise on the way, and that says more.
    let ran = std::panic::AssertUnwindSafe(run::run(size, &path)).catch_unwind().await;
    let history = checker::load(&path);
    let broken = checker::check(&history);
    assert!(broken.is_empty(), "with {size:?}:\n{broken}");
    assert!(ran.is_ok(), "the run with {size:?} did not finish; see the panic above");
    println!("{}", checker::Summary::of(&history));
    fs::remove_file(path).expect("the history can be removed");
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
