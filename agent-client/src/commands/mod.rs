//! Runs the host's handlers for the commands that arrive, and enters their results in the ledger.

mod handler;
mod run;
mod stop;

use std::{sync::Arc, time::Duration};

pub use handler::{CommandError, Context};
pub(crate) use handler::{Handler, Handlers};
use lanyard_protocol::Command;
use tokio::sync::Semaphore;

use crate::{Agent, ledger::Ledger, shutdown::Shutdown, wait::FOREVER};

pub(crate) struct Commands {
    handlers: Arc<Handlers>,
    turns: Arc<Semaphore>,
    ledger: Arc<Ledger>,
    shutdown: Arc<Shutdown>,
    /// For each handler's [`Context`].
    agent: Agent,
}

impl Commands {
    pub(crate) fn new(
        handlers: Arc<Handlers>,
        concurrency: usize,
        ledger: Arc<Ledger>,
        shutdown: Arc<Shutdown>,
        agent: &Agent,
    ) -> Self {
        let turns = Arc::new(Semaphore::new(concurrency.clamp(1, Semaphore::MAX_PERMITS)));
        Self { handlers, turns, ledger, shutdown, agent: agent.without_ownership() }
    }

    /// Runs `command`, unless this process has seen it before.
    pub(crate) fn start(&self, command: &Command<'_>) {
        let Some(interrupted) = self.ledger.admit(command.id) else { return };
        let handler = if self.shutdown.is_requested() {
            Err("the agent is shutting down, and did not start it".into())
        } else {
            self.handlers.find(command.name)
        };
        let handler = match handler {
            Ok(handler) => handler,
            Err(error) => return self.answer_unstarted(command.id, error, false),
        };
        let context = Context {
            id: command.id.to_owned(),
            name: command.name.to_owned(),
            timeout: Duration::from_millis(command.timeout_ms).min(FOREVER),
            max_result_bytes: self.ledger.max_payload(),
            agent: self.agent.clone(),
            stop: Arc::default(),
        };
        let (ledger, turns, args) =
            (self.ledger.clone(), self.turns.clone(), command.args.to_vec());
        tokio::spawn(run::run(ledger, turns, handler, args, context, interrupted));
    }

    /// Stops a command. One that never arrived is answered too, and will not run if it arrives later.
    pub(crate) fn cancel(&self, id: &str) {
        match self.ledger.admit(id) {
            Some(_) => self.answer_unstarted(id, "cancelled before it started".into(), true),
            None => self.ledger.cancel(id),
        }
    }

    fn answer_unstarted(&self, id: &str, error: CommandError, cancelled: bool) {
        let (ledger, outcome) = (self.ledger.clone(), run::outcome(id, Err(error), cancelled));
        tokio::spawn(async move { ledger.record(outcome).await });
    }
}
