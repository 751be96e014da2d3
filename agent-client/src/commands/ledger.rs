//! Every command that this process knows: running, answered, or done with.

use std::{
    collections::{HashMap, VecDeque},
    path::PathBuf,
    sync::Arc,
};

use lanyard_protocol::CommandResult;
use tokio::sync::oneshot;

use super::run::Interrupt;
use crate::{payload, spool::ResultFiles};

/// A hub has at most 64 commands outstanding, so only a broken one gets here.
const MAX_UNFINISHED: usize = 256;
/// The hub never resends a command whose result it has acknowledged. This is a second guard.
const REMEMBERED: usize = 1024;

/// A command's result.
#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub(crate) id: String,
    pub(crate) data: Vec<u8>,
    pub(crate) error: Option<String>,
    pub(crate) cancelled: bool,
}

impl Outcome {
    pub(crate) fn message(&self) -> CommandResult<'_> {
        let mut message = CommandResult::new(&self.id, &self.data, self.error.as_deref());
        message.cancelled = self.cancelled;
        message
    }

    /// Itself, or a failure that says what was too large to send.
    pub(super) fn fitted(self: Arc<Self>, max_payload: usize) -> Arc<Self> {
        let size = self.data.len() + self.error.as_ref().map_or(0, String::len);
        if size <= max_payload {
            return self;
        }
        let ending = match &self.error {
            Some(error) => format!("failed ({})", crate::text::printable(error)),
            None => "succeeded".into(),
        };
        let mut error = format!(
            "the handler {ending}, but its result takes {size} bytes and at most {max_payload} fit"
        );
        error.truncate(error.floor_char_boundary(max_payload.saturating_sub(1)));
        let (id, cancelled) = (self.id.clone(), self.cancelled);
        Arc::new(Self { id, data: payload::NIL.into(), error: Some(error), cancelled })
    }
}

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
