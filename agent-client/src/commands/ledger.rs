//! Every command that this process knows: running, answered, or done with.

use std::{
    collections::{HashMap, VecDeque},
    path::PathBuf,
    sync::Arc,
};

use tokio::sync::oneshot;

use super::run::Interrupt;
use crate::{outcome::Outcome, spool::ResultFiles};

/// A hub has at most 64 commands outstanding, so only a broken one gets here.
const MAX_UNFINISHED: usize = 256;
/// The hub never resends a command whose result it has acknowledged. This is a second guard.
const REMEMBERED: usize = 1024;

#[derive(Default)]
pub(super) struct Ledger {
    /// Each with the way to interrupt it, until that has been used.
    running: HashMap<String, Option<oneshot::Sender<Interrupt>>>,
    answered: VecDeque<Answered>,
    done: VecDeque<String>,
    pub(super) files: Option<ResultFiles>,
}

struct Answered {
    outcome: Arc<Outcome>,
    file: Option<PathBuf>,
    /// On the present connection.
    sent: bool,
}

impl Ledger {
    pub(super) fn new(mut files: Option<ResultFiles>) -> Self {
        let mut ledger = Self::default();
        for (outcome, file) in files.iter_mut().flat_map(|files| files.inherited.drain(..)) {
            ledger.answer(Arc::new(outcome), Some(file));
        }
        Self { files, ..ledger }
    }

    /// Notes a new command as running. `None` if it must not run.
    pub(super) fn admit(&mut self, id: &str) -> Option<oneshot::Receiver<Interrupt>> {
        let known = self.running.contains_key(id)
            || self.answered.iter().any(|answered| answered.outcome.id == id)
            || self.done.iter().any(|done| done == id);
        if known || self.unfinished() >= MAX_UNFINISHED {
            return None;
        }
        let (interrupt, interrupted) = oneshot::channel();
        self.running.insert(id.to_owned(), Some(interrupt));
        Some(interrupted)
    }

    pub(super) fn interrupt(&mut self, id: &str, why: Interrupt) {
        if let Some(interrupt) = self.running.get_mut(id).and_then(Option::take) {
            let _ = interrupt.send(why);
        }
    }

    pub(super) fn interrupt_all(&mut self, why: Interrupt) {
        for interrupt in self.running.values_mut().filter_map(Option::take) {
            let _ = interrupt.send(why);
        }
    }

    pub(super) fn answer(&mut self, outcome: Arc<Outcome>, file: Option<PathBuf>) {
        self.running.remove(&outcome.id);
        self.answered.push_back(Answered { outcome, file, sent: false });
    }

    pub(super) fn next_unsent(&mut self) -> Option<Arc<Outcome>> {
        let answered = self.answered.iter_mut().find(|answered| !answered.sent)?;
        answered.sent = true;
        Some(answered.outcome.clone())
    }

    pub(super) fn rewind(&mut self) {
        self.answered.iter_mut().for_each(|answered| answered.sent = false);
    }

    pub(super) fn acknowledge(&mut self, id: &str) {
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

    pub(super) fn running(&self) -> usize {
        self.running.len()
    }

    pub(super) fn unfinished(&self) -> usize {
        self.running.len() + self.answered.len()
    }
}
