//! Every command that this process knows: running, answered, or done with.

use std::{
    collections::{HashMap, VecDeque},
    path::PathBuf,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::sync::{Notify, futures::Notified, oneshot};

use crate::{
    outcome::{Outcome, Report},
    output::Outputs,
    payload,
    spool::ResultFiles,
    wait::{lock, until},
};

/// Far above the ids that a hub makes; a result with such an id still fits its envelope.
const MAX_ID_BYTES: usize = 128;
/// A hub has at most 64 commands outstanding, so only a broken one gets here.
const MAX_UNFINISHED: usize = 256;
/// The hub never resends a command whose result it has acknowledged. This is a second guard.
const REMEMBERED: usize = 1024;

/// Why a running command is told to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interrupt {
    Cancelled,
    TimedOut,
    AgentStopped,
}

/// Commands' tasks add results, and the connection takes them. Each change wakes whoever waits for
/// it.
pub(crate) struct Ledger {
    entries: Mutex<Entries>,
    pub(crate) outputs: Arc<Outputs>,
    /// Tells the connection that there is something to send.
    sendable: Notify,
    /// Tells a shutdown that waits for the last command to look again.
    progress: Notify,
}

#[derive(Default)]
struct Entries {
    running: HashMap<String, Running>,
    /// The running ones whose start this connection has yet to report, each with its time.
    starts: VecDeque<(String, Instant)>,
    answered: VecDeque<Answered>,
    done: VecDeque<String>,
    files: Option<ResultFiles>,
    /// What fits a frame of the hub that was last connected.
    max_payload: usize,
    /// The longest that any handler has asked for, to stop in.
    grace: Duration,
    /// The hub may have sent commands that are not here yet, and would say so if asked.
    expects_more: bool,
}

struct Running {
    /// Until it has been used.
    interrupt: Option<oneshot::Sender<Interrupt>>,
    started: bool,
}

struct Answered {
    report: Report,
    file: Option<PathBuf>,
    /// On the present connection.
    sent: bool,
}

impl Ledger {
    pub(crate) fn new(mut files: Option<ResultFiles>) -> Self {
        let mut entries = Entries { max_payload: payload::DEFAULT_LIMIT, ..Entries::default() };
        for (outcome, file) in files.iter_mut().flat_map(|files| files.inherited.drain(..)) {
            entries.answer(Report::Result(Arc::new(outcome)), Some(file));
        }
        entries.files = files;
        let (entries, outputs) = (Mutex::new(entries), Arc::default());
        Self { entries, outputs, sendable: Notify::new(), progress: Notify::new() }
    }

    /// Notes a new command as running. `None` if it must not run.
    pub(crate) fn admit(&self, id: &str) -> Option<oneshot::Receiver<Interrupt>> {
        let mut entries = lock(&self.entries);
        if id.len() > MAX_ID_BYTES || entries.knows(id) || entries.unfinished() >= MAX_UNFINISHED {
            return None;
        }
        let (interrupt, interrupted) = oneshot::channel();
        entries
            .running
            .insert(id.to_owned(), Running { interrupt: Some(interrupt), started: false });
        Some(interrupted)
    }

    /// Notes that its handler is about to be called.
    pub(crate) fn start(&self, id: &str) {
        let mut entries = lock(&self.entries);
        if let Some(running) = entries.running.get_mut(id) {
            running.started = true;
            entries.starts.push_back((id.to_owned(), Instant::now()));
            self.wake_connection();
        }
    }

    pub(crate) fn cancel(&self, id: &str) {
        if let Some(running) = lock(&self.entries).running.get_mut(id) {
            running.interrupt(Interrupt::Cancelled);
        }
    }

    pub(crate) fn interrupt_all(&self) {
        let mut entries = lock(&self.entries);
        entries.running.values_mut().for_each(|it| it.interrupt(Interrupt::AgentStopped));
    }

    pub(crate) fn allow_grace(&self, grace: Duration) {
        let mut entries = lock(&self.entries);
        entries.grace = entries.grace.max(grace);
    }

    /// How long an interrupted handler may take.
    pub(crate) fn grace(&self) -> Duration {
        lock(&self.entries).grace
    }

    /// The most that a result's data and error may take.
    pub(crate) fn max_payload(&self) -> usize {
        lock(&self.entries).max_payload
    }

    /// Ends a running command. If there is a spool, the result is saved before it can be sent.
    pub(crate) async fn record(&self, outcome: Outcome, report: fn(Arc<Outcome>) -> Report) {
        let outcome = Arc::new(outcome).fitted(self.max_payload());
        let mut file = lock(&self.entries).files.as_mut().map(ResultFiles::next_path);
        if let Some(path) = file {
            let saved = ResultFiles::save(path, &outcome).await;
            file = saved
                .inspect_err(|error| tracing::warn!("a result is in memory only: {error}"))
                .ok();
        }
        self.answer(report(outcome), file);
    }

    /// Ends a command that has not started, so that the hub queues it again.
    pub(crate) fn give_back(&self, id: &str) {
        self.answer(Report::NotStarted(id.to_owned()), None);
    }

    fn answer(&self, report: Report, file: Option<PathBuf>) {
        lock(&self.entries).answer(report, file);
        self.wake_connection();
        self.progress.notify_waiters();
    }

    pub(crate) fn is_giving_back(&self) -> bool {
        lock(&self.entries).answered.iter().any(|it| matches!(it.report, Report::NotStarted(_)))
    }

    /// The ids of those that run, and of those whose end the hub has not acknowledged.
    pub(crate) fn held(&self) -> Vec<String> {
        let entries = lock(&self.entries);
        let answered = entries.answered.iter().map(|answered| answered.report.id());
        entries.running.keys().map(String::as_str).chain(answered).map(str::to_owned).collect()
    }

    /// For a new connection, which is told everything again and has its own limit. A hub without
    /// the addition `slots` takes nothing back: it sends such commands again instead.
    pub(crate) fn rewind(&self, max_payload: usize, knows_slots: bool) {
        let mut entries = lock(&self.entries);
        entries.max_payload = max_payload;
        entries.answered.retain(|it| knows_slots || !matches!(it.report, Report::NotStarted(_)));
        entries.answered.iter_mut().for_each(|answered| answered.sent = false);
        let started = entries.running.iter().filter(|(_, running)| running.started);
        entries.starts = started.map(|(id, _)| (id.clone(), Instant::now())).collect();
        drop(entries);
        self.expect_more(knows_slots);
    }

    pub(crate) fn expect_more(&self, expected: bool) {
        lock(&self.entries).expects_more = expected;
        self.progress.notify_waiters();
    }

    /// Ready once there is something new to tell the hub.
    pub(crate) fn sendable(&self) -> Notified<'_> {
        self.sendable.notified()
    }

    pub(crate) fn wake_connection(&self) {
        self.sendable.notify_one();
    }

    /// When the oldest start that this connection has not reported took place.
    pub(crate) fn oldest_start(&self) -> Option<Instant> {
        lock(&self.entries).starts.front().map(|(_, at)| *at)
    }

    /// The id of that command.
    pub(crate) fn next_start(&self) -> Option<String> {
        lock(&self.entries).starts.pop_front().map(|(id, _)| id)
    }

    /// The next report that this connection has not been given.
    pub(crate) fn next_report(&self) -> Option<Report> {
        let mut entries = lock(&self.entries);
        let answered = entries.answered.iter_mut().find(|answered| !answered.sent)?;
        answered.sent = true;
        // The hub's limit may have shrunk since the result was recorded.
        Some(answered.report.clone().fitted(entries.max_payload))
    }

    pub(crate) fn acknowledge(&self, id: &str) {
        lock(&self.entries).acknowledge(id);
        self.progress.notify_waiters();
    }

    pub(crate) fn running(&self) -> usize {
        lock(&self.entries).running.len()
    }

    /// Those that run, and those whose results the hub has not acknowledged.
    pub(crate) fn unfinished(&self) -> usize {
        lock(&self.entries).unfinished()
    }

    /// Waits until no command can be on its way here.
    pub(crate) async fn all_arrived(&self) {
        until(&self.progress, || (!lock(&self.entries).expects_more).then_some(())).await;
    }

    /// Waits until no command runs.
    pub(crate) async fn all_answered(&self) {
        until(&self.progress, || (self.running() == 0).then_some(())).await;
    }

    /// Waits until no command runs, and the hub has acknowledged every result.
    pub(crate) async fn all_finished(&self) {
        until(&self.progress, || (self.unfinished() == 0).then_some(())).await;
    }

    /// Interrupts what runs, and lets go of the spool, which the next agent may be about to open.
    pub(crate) fn close(&self) {
        self.interrupt_all();
        self.outputs.close();
        lock(&self.entries).files = None;
    }
}

impl Running {
    fn interrupt(&mut self, why: Interrupt) {
        if let Some(interrupt) = self.interrupt.take() {
            let _ = interrupt.send(why);
        }
    }
}

impl Entries {
    fn knows(&self, id: &str) -> bool {
        self.running.contains_key(id)
            || self.answered.iter().any(|answered| answered.report.id() == id)
            || self.done.iter().any(|done| done == id)
    }

    fn unfinished(&self) -> usize {
        self.running.len() + self.answered.len()
    }

    fn answer(&mut self, report: Report, file: Option<PathBuf>) {
        self.running.remove(report.id());
        self.starts.retain(|(id, _)| id != report.id());
        self.answered.push_back(Answered { report, file, sent: false });
    }

    fn acknowledge(&mut self, id: &str) {
        let place = self.answered.iter().position(|answered| answered.report.id() == id);
        let Some(answered) = place.and_then(|place| self.answered.remove(place)) else { return };
        if let Some(file) = answered.file {
            ResultFiles::remove(&file);
        }
        // It may come again, and is then to run.
        if matches!(answered.report, Report::NotStarted(_)) {
            return;
        }
        if self.done.len() == REMEMBERED {
            self.done.pop_front();
        }
        self.done.push_back(id.to_owned());
    }
}
