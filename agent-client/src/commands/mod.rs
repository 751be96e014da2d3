//! Runs the host's handlers for the commands that arrive, and enters their results in the ledger.

mod handler;
mod run;
mod stop;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

pub use handler::{CommandError, Context};
pub(crate) use handler::{Handler, Handlers};
use lanyard_protocol::Command;
use tokio::sync::Semaphore;

use crate::{
    Agent, ledger::Ledger, outcome::Report, output::Transcript, shutdown::Shutdown, wait::FOREVER,
};

pub(crate) struct Commands {
    handlers: Arc<Handlers>,
    concurrency: usize,
    turns: Arc<Semaphore>,
    /// A command has been given back for want of a turn, as when a thread outlives its time-out.
    overrun: AtomicBool,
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
        let concurrency = concurrency.clamp(1, Semaphore::MAX_PERMITS);
        Self {
            handlers,
            concurrency,
            turns: Arc::new(Semaphore::new(concurrency)),
            overrun: AtomicBool::new(false),
            ledger,
            shutdown,
            agent: agent.without_ownership(),
        }
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.shutdown.is_requested()
    }

    pub(crate) async fn draining(&self) {
        self.shutdown.requested().await;
    }

    /// How many commands the hub may have here at once. None while one is being given back, or the
    /// hub could send it again before this end has forgotten it.
    pub(crate) fn slots(&self) -> u64 {
        if self.overrun.load(Ordering::Relaxed) {
            let has_passed = self.turns.available_permits() > 0 && !self.ledger.is_giving_back();
            self.overrun.store(!has_passed, Ordering::Relaxed);
        }
        let closed = self.is_draining() || self.overrun.load(Ordering::Relaxed);
        if closed { 0 } else { self.concurrency as u64 }
    }

    /// Runs `command`, unless this process has seen it before. One that cannot start at once is
    /// given back if the hub `takes_back`, and otherwise waits for a turn or fails.
    pub(crate) fn start(&self, command: &Command<'_>, takes_back: bool) {
        let Some(interrupted) = self.ledger.admit(command.id) else { return };
        let turn =
            (self.slots() > 0).then(|| self.turns.clone().try_acquire_owned().ok()).flatten();
        if turn.is_none() && takes_back {
            self.overrun.store(true, Ordering::Relaxed);
            return self.ledger.give_back(command.id);
        }
        let handler = if turn.is_none() && self.is_draining() {
            Err("the agent is shutting down, and did not start it".into())
        } else {
            self.handlers.find(command.name)
        };
        let handler = match handler {
            Ok(handler) => handler,
            Err(error) => return self.answer_unstarted(command.id, error, false),
        };
        let context = Context {
            transcript: Arc::new(Transcript::new(command.id, self.ledger.outputs.clone())),
            name: command.name.to_owned(),
            timeout: Duration::from_millis(command.timeout_ms).min(FOREVER),
            max_result_bytes: self.ledger.max_payload(),
            agent: self.agent.clone(),
            stop: Arc::default(),
        };
        let (ledger, args) = (self.ledger.clone(), command.args.to_vec());
        let turn = turn.ok_or_else(|| self.turns.clone());
        tokio::spawn(run::run(ledger, turn, handler, args, context, interrupted));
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
        tokio::spawn(async move { ledger.record(outcome, Report::Result).await });
    }
}
