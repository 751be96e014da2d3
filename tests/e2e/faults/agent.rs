//! The fault test's agent: `fault-test-agent HISTORY LIFE SPOOL`, with the SDK's variables. It takes
//! orders on standard input, and records in the history all that the SDK tells it.

mod history;
mod workload;

use std::{env, io, sync::Arc, thread, time::Duration};

use history::{Entry, History, Life, Stop};
use lanyard_agent::{
    Agent, CommandError, CredentialFile, Error, Receipt, Settings, Spool, Stopped,
};
use tokio::{
    sync::mpsc,
    time::{sleep, timeout},
};
use workload::{Job, Order, Sample, filler};

/// Keeps some traffic going between orders, for faults to strike.
const TRICKLE: Duration = Duration::from_millis(100);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [history, life, spool] = &arguments[..] else { panic!("expected HISTORY LIFE SPOOL") };
    let history = Arc::new(History::open(history.as_ref()));
    let life = life.parse().expect("LIFE is a number");

    let settings = Settings::from_env();
    let file = settings.get("LANYARD_CREDENTIAL_FILE").expect("LANYARD_CREDENTIAL_FILE is set");
    let endpoint = settings.endpoint()?.timeout(Duration::from_secs(5));
    let handlers = history.clone();
    let agent = Agent::builder(endpoint, CredentialFile::new(file))
        .spool(Spool::new(spool).max_bytes(2 << 20))
        .backoff(Duration::from_millis(20), Duration::from_millis(300))
        .on_command("work", move |job| work(handlers.clone(), life, job))
        .start()
        .await?;

    let (receipts, awaited) = mpsc::unbounded_channel();
    let acknowledgements = tokio::spawn(follow_receipts(history.clone(), life, awaited));
    let (bursts, ordered) = mpsc::unbounded_channel();
    let grace = tokio::select! {
        grace = obey(bursts) => grace,
        () = emit(&agent, &history, life, ordered, receipts) => Duration::ZERO,
        () = report_online(&agent, &history, life) => Duration::ZERO,
    };
    let flushed = agent.shutdown(grace).await.is_ok();
    acknowledgements.await.expect("receipts only fail when the agent stops");
    let why = match agent.stopped().await {
        Stopped::ShutDown if flushed => Stop::Flushed,
        Stopped::ShutDown => Stop::Unflushed,
        Stopped::Revoked => Stop::Revoked,
        Stopped::Expired => Stop::Expired,
        Stopped::Rejected(_) => Stop::Rejected,
        other => Stop::Crashed(other.to_string()),
    };
    history.record(Entry::Stopped { life, why: why.clone() });
    println!("{}", serde_json::json!(why));
    Ok(())
}

/// Returns the grace to shut down with.
async fn obey(bursts: mpsc::UnboundedSender<u64>) -> Duration {
    let (stop, stopped) = tokio::sync::oneshot::channel();
    thread::spawn(move || {
        for line in io::stdin().lines().map_while(Result::ok) {
            match serde_json::from_str(&line).expect("an order") {
                Order::Emit(count) => drop(bursts.send(count)),
                Order::Stop(grace_ms) => return stop.send(grace_ms).unwrap_or(()),
            }
        }
    });
    Duration::from_millis(stopped.await.unwrap_or(0))
}

/// Returns when the agent stops.
async fn report_online(agent: &Agent, history: &History, life: Life) {
    if agent.online().await.is_ok() {
        history.record(Entry::Online { life });
    }
    agent.stopped().await;
}

/// Returns when the agent stops.
async fn emit(
    agent: &Agent,
    history: &History,
    life: Life,
    mut ordered: mpsc::UnboundedReceiver<u64>,
    receipts: mpsc::UnboundedSender<(u64, Receipt)>,
) {
    let mut rng = fastrand::Rng::with_seed(life.into());
    let (mut emitted, mut goal) = (0, 0);
    loop {
        if emitted == goal {
            goal += timeout(TRICKLE, ordered.recv()).await.ok().flatten().unwrap_or(1);
        }
        let through = goal.min(emitted + rng.u64(1..=100));
        history.record(Entry::Emitting { life, through });
        for number in emitted + 1..=through {
            let sample = Sample::new(life, number);
            match agent.emit(sample.name(), &sample).await {
                Ok(receipt) if number == through => drop(receipts.send((number, receipt))),
                Ok(_) => {}
                Err(Error::Stopped(_)) => return,
                Err(error) => panic!("cannot emit: {error}"),
            }
        }
        emitted = through;
        history.record(Entry::Emitted { life, through });
        sleep(Duration::from_millis(rng.u64(0..30))).await;
    }
}

async fn follow_receipts(
    history: Arc<History>,
    life: Life,
    mut receipts: mpsc::UnboundedReceiver<(u64, Receipt)>,
) {
    while let Some((through, receipt)) = receipts.recv().await {
        match receipt.acknowledged().await {
            Ok(()) => history.record(Entry::Acknowledged { life, through }),
            Err(Error::Stopped(_)) => return,
            Err(error) => panic!("event {through} was given up: {error}"),
        }
    }
}

async fn work(history: Arc<History>, life: Life, job: Job) -> Result<(Life, u64), CommandError> {
    let intact = job.filler == filler(job.number);
    history.record(Entry::Began { life, job: job.number, intact });
    sleep(Duration::from_millis(job.takes_ms)).await;
    history.record(Entry::Finishing { life, job: job.number, ok: job.succeeds });
    let answer = (life, job.number);
    if job.succeeds { Ok(answer) } else { Err(CommandError::new("as asked").with_data(&answer)) }
}
