//! One run: agents and a reader go to work, a scenario disturbs them, everything settles, and the
//! checker gives its verdict.

use std::{
    convert::Infallible,
    fs,
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures_util::{FutureExt, StreamExt, future::join_all, stream};
use lanyard_tests::Value;
use tokio::{sync::watch, task::spawn_blocking, time::sleep};

use super::{
    agents::{Kind, Slot},
    checker,
    client::{Client, batch, command},
    history::{Entry, History},
    hubs::Hubs,
    operator::Operator,
    output, reader,
};

/// What a scenario acts on.
pub struct World<'a> {
    pub history: &'a History,
    pub hubs: &'a Hubs,
    pub slots: &'a [Slot],
    pub operator: &'a Operator<'a>,
    /// How many events the reader has been given.
    pub read: watch::Receiver<u64>,
}

/// Runs `scenario` with an agent for each of `agents`, and fails if any promise was broken.
pub async fn run(
    name: &str,
    seed: u64,
    hubs: &Hubs,
    agents: &[Kind],
    scenario: impl AsyncFnOnce(&World<'_>),
) {
    let file = format!("{name}-{seed}-{}.jsonl", std::process::id());
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(file);
    fs::write(&path, "").expect("a writable history");
    println!("a run that fails leaves its history in {}", path.display());

    // A run that gets stuck has often broken a promise on the way, and that says more.
    let run = AssertUnwindSafe(record(&path, seed, hubs, agents, scenario)).catch_unwind();
    let finished = tokio::select! {
        ran = run => ran.is_ok(),
        () = until_broken(&path) => false,
    };
    let history = checker::load(&path);
    let broken = checker::check(&history);
    assert!(broken.is_empty(), "with seed {seed}:\n{broken}");
    assert!(finished, "the run with seed {seed} did not finish; see the panic above");
    println!("{}", checker::Summary::of(&history));
    fs::remove_file(path).expect("the history can be removed");
}

/// Spares a run that has failed already its remaining faults, or its waiting. It looks ever less
/// often, since each look reads the whole history.
async fn until_broken(history: &Path) {
    let mut pause = Duration::from_secs(30);
    loop {
        sleep(pause).await;
        let path = history.to_owned();
        let holds = spawn_blocking(move || checker::check(&checker::load(&path)).is_empty());
        if !holds.await.expect("the history can be checked") {
            return;
        }
        pause *= 2;
    }
}

async fn record(
    history_path: &Path,
    seed: u64,
    hubs: &Hubs,
    agents: &[Kind],
    scenario: impl AsyncFnOnce(&World<'_>),
) {
    let history = Arc::new(History::open(history_path));
    let apis = hubs.nodes.iter().map(|node| node.api.clone()).collect();
    let client = Client::new(apis, history.clone());
    let operator = Operator::new(client.clone(), &history, hubs);
    let mut slots = Vec::new();
    for (index, &kind) in agents.iter().enumerate() {
        let agent = operator.mint().await;
        slots.push(Slot::new(index, kind, &agent, hubs, history.clone(), history_path).await);
    }

    let (count, read) = watch::channel(0);
    let reader = tokio::spawn(reader::follow(client.clone(), history.clone(), seed, count));
    let world = World { history: &history, hubs, slots: &slots, operator: &operator, read };
    let work = async {
        scenario(&world).await;
        operator.sender.wait_for_all_to_end().await;
    };
    tokio::select! {
        biased;
        never = supervise(&slots) => match never {},
        () = work => {}
    }
    join_all(slots.iter().map(Slot::flush)).await;
    drop(world);
    reader.await.expect("the reader reaches the end");

    reader::take_stock(&client, &history).await;
    take_stock_of_commands(&client, &history).await;
    history.record(Entry::Settled);
    assert_eq!(client.get("/v1/audit/verify").await.json["ok"], true, "the audit chain holds");
}

async fn take_stock_of_commands(client: &Client, history: &History) {
    let record = async |item: Value| {
        let ended = command(&item);
        if item["args"]["lines"] != 0 {
            history.record(Entry::Output(output::read(client, &ended.id, ended.job, false).await));
        }
        history.record(Entry::Ended(ended));
    };
    stream::iter(client.all("P/commands").await).for_each_concurrent(8, record).await;
    for item in client.all("P/batches").await {
        history.record(Entry::BatchEnded(batch(&item)));
    }
}

async fn supervise(slots: &[Slot]) -> Infallible {
    loop {
        slots.iter().for_each(Slot::supervise);
        sleep(Duration::from_millis(20)).await;
    }
}
