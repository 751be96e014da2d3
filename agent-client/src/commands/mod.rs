//! Commands, from their arrival until the hub has acknowledged their results.

mod handler;
mod ledger;
mod run;

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

pub use handler::{CommandError, Context};
pub(crate) use handler::{Handler, Handlers};
use lanyard_protocol::Command;
use ledger::Ledger;
use run::Interrupt;
use tokio::sync::Semaphore;

use crate::{
    Agent,
    agent::FOREVER,
    outcome::Outcome,
    shared::{Shared, lock},
    spool::ResultFiles,
};

/// Far above the ids that a hub makes; a result with such an id still fits its envelope.
const MAX_ID_BYTES: usize = 128;

pub(crate) struct Commands {
    handlers: Handlers,
    turns: Semaphore,
    ledger: Mutex<Ledger>,
}

impl Commands {
    pub(crate) fn new(handlers: Handlers, concurrency: usize, files: Option<ResultFiles>) -> Self {
        let turns = Semaphore::new(concurrency.clamp(1, Semaphore::MAX_PERMITS));
        Self { handlers, turns, ledger: Mutex::new(Ledger::new(files)) }
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    /// The next result that this connection has not been given.
    pub(crate) fn next_result(&self, max_payload: usize) -> Option<Arc<Outcome>> {
        // The hub's limit may have shrunk since the result was recorded.
        self.ledger().next_unsent().map(|outcome| outcome.fitted(max_payload))
    }

    pub(crate) fn rewind(&self) {
        self.ledger().rewind();
    }

    pub(crate) fn acknowledge(&self, id: &str) {
        self.ledger().acknowledge(id);
    }

    pub(crate) fn running(&self) -> usize {
        self.ledger().running()
    }

    /// Those that run, and those whose results the hub has not acknowledged.
    pub(crate) fn unfinished(&self) -> usize {
        self.ledger().unfinished()
    }

    pub(crate) fn interrupt_all(&self) {
        self.ledger().interrupt_all(Interrupt::AgentStopped);
    }

    /// Also lets go of the spool, which the next agent may be about to open.
    pub(crate) fn stop(&self) {
        self.interrupt_all();
        self.ledger().files = None;
    }
}

/// Runs `command`, unless this process has seen it before.
pub(crate) fn start(shared: &Arc<Shared>, command: &Command<'_>) {
    let Some(interrupted) = admit(shared, command.id) else { return };
    let handler = if shared.is_shutting_down() {
        Err("the agent is shutting down, and did not start it".into())
    } else {
        shared.commands.handlers.find(command.name)
    };
    let (shared, id) = (shared.clone(), command.id.to_owned());
    match handler {
        Ok(handler) => {
            let timeout = Duration::from_millis(command.timeout_ms).min(FOREVER);
            let agent = Agent::borrowing(shared.clone());
            let (name, max_result_bytes) = (command.name.to_owned(), shared.max_payload());
            let context = Context { id, name, timeout, max_result_bytes, agent };
            tokio::spawn(run::run(shared, handler, command.args.to_vec(), context, interrupted))
        }
        Err(error) => {
            tokio::spawn(async move { run::record(&shared, &id, Err(error), false).await })
        }
    };
}

/// Stops a command. One that never arrived is answered too, and will not run if it arrives later.
pub(crate) fn cancel(shared: &Arc<Shared>, id: &str) {
    if admit(shared, id).is_none() {
        return shared.commands.ledger().interrupt(id, Interrupt::Cancelled);
    }
    let (shared, id) = (shared.clone(), id.to_owned());
    let answer = Err("cancelled before it started".into());
    tokio::spawn(async move { run::record(&shared, &id, answer, true).await });
}

fn admit(shared: &Shared, id: &str) -> Option<tokio::sync::oneshot::Receiver<Interrupt>> {
    if id.len() > MAX_ID_BYTES { None } else { shared.commands.ledger().admit(id) }
}
