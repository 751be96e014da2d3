//! The fault test's agent: `fault-test-agent HISTORY LIFE SPOOL`, with the SDK's variables. It takes
//! orders on standard input, and records in the history all that the SDK tells it.

mod history;
mod snapshot;
mod workload;

use std::{
    collections::VecDeque,
    env,
    io::{self, Write},
    os::fd::AsFd,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use history::{Entry, History, Life, Progress, Stop};
use lanyard_agent::{
    Agent, CommandError, Context, CredentialFile, Error, Receipt, Settings, Spool, State, Stopped,
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::unix::pipe,
    sync::mpsc,
    time::{sleep, timeout},
};
use workload::{AGE, Job, Order, REVERTED, SLOTS, SNAPSHOT_TAKEN, Sample, filler, line};

/// Keeps some traffic going between orders, for faults to strike.
const TRICKLE: Duration = Duration::from_millis(100);
const TICKS_TO_AGE: u32 = 20;
/// Emitted after a revert, before the SDK can know that its socket is dead.
const BLIND_BURST: u64 = 20;

struct Process {
    history: History,
    spool: PathBuf,
    progress: Mutex<Progress>,
}

fn main() -> Result<(), Error> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [history, life, spool] = &arguments[..] else { panic!("expected HISTORY LIFE SPOOL") };
    let life = life.parse().expect("LIFE is a number");
    let process = Process {
        history: History::open(history.as_ref()),
        spool: spool.into(),
        progress: Mutex::new(Progress { life, events: 0, results: 0 }),
    };
    // A snapshot has to wait for idle threads to end.
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().thread_keep_alive(Duration::from_millis(2)).build();
    runtime.expect("a runtime").block_on(run(Arc::new(process)))
}

async fn run(process: Arc<Process>) -> Result<(), Error> {
    let settings = Settings::from_env();
    let file = settings.get("LANYARD_CREDENTIAL_FILE").expect("LANYARD_CREDENTIAL_FILE is set");
    let endpoint = settings.endpoint()?.timeout(Duration::from_secs(5));
    let worker = process.clone();
    let agent = Agent::builder(endpoint, CredentialFile::new(file))
        .spool(Spool::new(&process.spool).max_bytes(2 << 20))
        .backoff(Duration::from_millis(20), Duration::from_millis(300))
        .max_concurrent_commands(SLOTS)
        .on_command_with("work", move |job, context| worker.clone().work(job, context))
        .start()
        .await?;

    let (receipts, awaited) = mpsc::unbounded_channel();
    let acknowledgements = tokio::spawn(process.clone().follow_receipts(awaited));
    let states = tokio::spawn(process.clone().follow_states(agent.clone()));
    tokio::spawn(process.clone().report_ages());
    let (orders, ordered) = mpsc::unbounded_channel();
    let grace = tokio::select! {
        grace = read_orders(orders) => grace,
        () = process.obey(&agent, ordered, receipts) => Duration::ZERO,
        _ = agent.stopped() => Duration::ZERO,
    };
    let flushed = agent.shutdown(grace).await.is_ok();
    acknowledgements.await.expect("receipts only fail when the agent stops");
    states.await.expect("the states end when the agent stops");
    let why = match agent.stopped().await {
        Stopped::ShutDown if flushed => Stop::Flushed,
        Stopped::ShutDown => Stop::Unflushed,
        Stopped::Revoked => Stop::Revoked,
        Stopped::Expired => Stop::Expired,
        Stopped::Rejected(_) => Stop::Rejected,
        other => Stop::Crashed(other.to_string()),
    };
    process.history.record(Entry::Stopped { life: process.life(), why: why.clone() });
    println!("{}", serde_json::json!(why));
    Ok(())
}

/// Returns the grace to shut down with.
async fn read_orders(orders: mpsc::UnboundedSender<Order>) -> Duration {
    let input = io::stdin().as_fd().try_clone_to_owned().and_then(pipe::Receiver::from_owned_fd);
    let mut lines = BufReader::new(input.expect("standard input is a pipe")).lines();
    while let Ok(Some(line)) = lines.next_line().await {
        match serde_json::from_str(&line).expect("an order") {
            Order::Stop(grace_ms) => return Duration::from_millis(grace_ms),
            order => drop(orders.send(order)),
        }
    }
    Duration::ZERO
}

impl Process {
    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap()
    }

    fn life(&self) -> Life {
        self.progress().life
    }

    /// Returns when the agent stops.
    async fn obey(
        &self,
        agent: &Agent,
        mut orders: mpsc::UnboundedReceiver<Order>,
        receipts: mpsc::UnboundedSender<(Life, u64, Receipt)>,
    ) {
        let first_life = self.life();
        let mut rng = fastrand::Rng::with_seed(first_life.into());
        loop {
            let mut left = match timeout(TRICKLE, orders.recv()).await.ok().flatten() {
                Some(Order::Emit(count)) => count,
                Some(Order::Snapshot(copy)) => self.take_snapshot(copy).await,
                Some(Order::Revert) if self.life() != first_life => return snapshot::revert(),
                _ => 1,
            };
            while left > 0 {
                let count = left.min(rng.u64(1..=100));
                let Some(last) = self.emit(agent, count).await else { return };
                drop(receipts.send(last));
                left -= count;
                sleep(Duration::from_millis(rng.u64(0..30))).await;
            }
        }
    }

    /// Gives the last event's receipt, or `None` if the agent has stopped.
    async fn emit(&self, agent: &Agent, count: u64) -> Option<(Life, u64, Receipt)> {
        let Progress { life, events, .. } = *self.progress();
        let (through, mut last) = (events + count, None);
        self.history.record(Entry::Emitting { life, through });
        for number in events + 1..=through {
            let sample = Sample::new(life, number);
            match agent.emit(sample.name(), &sample).await {
                Ok(receipt) => last = Some((life, number, receipt)),
                Err(Error::Stopped(_)) => return None,
                Err(error) => panic!("cannot emit: {error}"),
            }
        }
        self.progress().events = through;
        self.history.record(Entry::Emitted { life, through });
        last
    }

    /// Returns twice, each time with how many events to emit next.
    async fn take_snapshot(&self, copy: Life) -> u64 {
        snapshot::ready().await;
        self.history.record(Entry::Forking { life: self.life(), copy });
        match snapshot::take(&self.spool) {
            snapshot::Return::First => {
                *self.progress() = Progress { life: copy, events: 0, results: 0 };
                println!("{SNAPSHOT_TAKEN} {copy}");
                1
            }
            snapshot::Return::Reverted => {
                self.history.record(Entry::Reverted { life: self.life(), copy });
                println!("{REVERTED} {copy}");
                BLIND_BURST
            }
        }
    }

    async fn follow_receipts(
        self: Arc<Self>,
        mut receipts: mpsc::UnboundedReceiver<(Life, u64, Receipt)>,
    ) {
        while let Some((life, through, receipt)) = receipts.recv().await {
            match receipt.acknowledged().await {
                Ok(()) => self.history.record(Entry::Acknowledged { life, through }),
                Err(Error::Stopped(_)) => return,
                Err(error) => panic!("event {through} was given up: {error}"),
            }
        }
    }

    async fn follow_states(self: Arc<Self>, agent: Agent) {
        let mut states = agent.states();
        while let Some(state) = states.next().await {
            let life = self.life();
            match state {
                State::Online => self.history.record(Entry::Online { life }),
                State::Stopped(_) => return,
                _ => self.history.record(Entry::Offline { life }),
            }
        }
    }

    /// Ticks are counted, so that time in which the process could not run does not count.
    async fn report_ages(self: Arc<Self>) {
        let mut recent = VecDeque::new();
        loop {
            recent.push_back(*self.progress());
            sleep(AGE / TICKS_TO_AGE).await;
            if recent.len() == TICKS_TO_AGE as usize {
                recent.pop_front().into_iter().for_each(|it| self.history.record(Entry::Aged(it)));
            }
        }
    }

    async fn work(
        self: Arc<Self>,
        job: Job,
        context: Context,
    ) -> Result<(Life, u64), CommandError> {
        let intact = job.filler == filler(job.number);
        let number = job.number_for(context.id());
        self.history.record(Entry::Began { life: self.life(), job: number, intact });
        // The last line comes just before the result, which overtakes it.
        let pause = Duration::from_millis(job.takes_ms / job.lines.max(1));
        sleep(pause).await;
        for index in 0..job.lines {
            if index > 0 {
                sleep(pause).await;
            }
            self.history.record(Entry::Writing { job: number, lines: index + 1 });
            let (is_stderr, text) = line(number, index);
            let mut stream = if is_stderr { context.stderr() } else { context.stdout() };
            stream.write_all(text.as_bytes())?;
        }
        let life = self.life();
        let ok = job.succeeds && number % 8 >= job.failing_eighths.unwrap_or(0);
        self.history.record(Entry::Finishing { life, job: number, ok });
        self.progress().results += 1;
        let answer = (life, number);
        match ok {
            true => Ok(answer),
            false => Err(CommandError::new("as asked").with_data(&answer)),
        }
    }
}
