//! Every command that this process knows: running, answered, or done with.

use std::{
    collections::{HashMap, VecDeque},
    path::PathBuf,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::sync::{Notify, futures::Notified, oneshot};

use crate::{
    outcome::Outcome,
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
    /// Tells the connection that there is something to send.
    sendable: Notify,
    /// Tells a shutdown that waits for the last command to look again.
    progress: Notify,
}

#[derive(Default)]
struct Entries {
    /// Each with the way to interrupt it, until that has been used.
    running: HashMap<String, Option<oneshot::Sender<Interrupt>>>,
    answered: VecDeque<Answered>,
    done: VecDeque<String>,
    files: Option<ResultFiles>,
    /// What fits a frame of the hub that was last connected.
    max_payload: usize,
    /// The longest that any handler has asked for, to stop in.
    grace: Duration,
}

struct Answered {
    outcome: Arc<Outcome>,
    file: Option<PathBuf>,
    /// On the present connection.
    sent: bool,
}

impl Ledger {
    pub(crate) fn new(mut files: Option<ResultFiles>) -> Self {
        let mut entries = Entries { max_payload: payload::DEFAULT_LIMIT, ..Entries::default() };
        for (outcome, file) in files.iter_mut().flat_map(|files| files.inherited.drain(..)) {
            entries.answer(Arc::new(outcome), Some(file));
        }
        entries.files = files;
        Self { entries: Mutex::new(entries), sendable: Notify::new(), progress: Notify::new() }
    }

    /// Notes a new command as running. `None` if it must not run.
    pub(crate) fn admit(&self, id: &str) -> Option<oneshot::Receiver<Interrupt>> {
        let mut entries = lock(&self.entries);
        if id.len() > MAX_ID_BYTES || entries.knows(id) || entries.unfinished() >= MAX_UNFINISHED {
            return None;
        }
        let (interrupt, interrupted) = oneshot::channel();
        entries.running.insert(id.to_owned(), Some(interrupt));
        Some(interrupted)
    }

    pub(crate) fn cancel(&self, id: &str) {
        if let Some(interrupt) = lock(&self.entries).running.get_mut(id).and_then(Option::take) {
            let _ = interrupt.send(Interrupt::Cancelled);
        }
    }

    pub(crate) fn interrupt_all(&self) {
        for interrupt in lock(&self.entries).running.values_mut().filter_map(Option::take) {
            let _ = interrupt.send(Interrupt::AgentStopped);
        }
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
    pub(crate) async fn record(&self, outcome: Outcome) {
        let outcome = Arc::new(outcome).fitted(self.max_payload());
        let mut file = lock(&self.entries).files.as_mut().map(ResultFiles::next_path);
        if let Some(path) = file {
            let saved = ResultFiles::save(path, &outcome).await;
            file = saved
                .inspect_err(|error| tracing::warn!("a result is in memory only: {error}"))
                .ok();
        }
        lock(&self.entries).answer(outcome, file);
        self.sendable.notify_one();
        self.progress.notify_waiters();
    }

    /// For a new connection, which gets every unacknowledged result again and has its own limit.
    pub(crate) fn rewind(&self, max_payload: usize) {
        let mut entries = lock(&self.entries);
        entries.max_payload = max_payload;
        entries.answered.iter_mut().for_each(|answered| answered.sent = false);
    }

    /// Ready once a result has been recorded.
    pub(crate) fn sendable(&self) -> Notified<'_> {
        self.sendable.notified()
    }

    /// The next result that this connection has not been given.
    pub(crate) fn next_result(&self) -> Option<Arc<Outcome>> {
        let mut entries = lock(&self.entries);
        let answered = entries.answered.iter_mut().find(|answered| !answered.sent)?;
        answered.sent = true;
        // The hub's limit may have shrunk since the result was recorded.
        Some(answered.outcome.clone().fitted(entries.max_payload))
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
        lock(&self.entries).files = None;
    }
}

impl Entries {
    fn knows(&self, id: &str) -> bool {
        self.running.contains_key(id)
            || self.answered.iter().any(|answered| answered.outcome.id == id)
            || self.done.iter().any(|done| done == id)
    }

    fn unfinished(&self) -> usize {
        self.running.len() + self.answered.len()
    }

    fn answer(&mut self, outcome: Arc<Outcome>, file: Option<PathBuf>) {
        self.running.remove(&outcome.id);
        self.answered.push_back(Answered { outcome, file, sent: false });
    }

    fn acknowledge(&mut self, id: &str) {
        let place = self.answered.iter().position(|answered| answered.outcome.id == id);
        let Some(answered) = place.and_then(|place| self.answered.remove(place)) else { return };
        if let Some(file) = answered.file {
            ResultFiles::remove(&file);
        }
        if self.done.len() == REMEMBERED {
            self.done.pop_front();
        }
        self.done.push_back(id.to_owned());
    }
}
