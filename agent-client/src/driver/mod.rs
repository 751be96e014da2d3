//! The agent's one task: keeps it connected until there is a reason to stop, and then winds it up.

mod reconnect;

use std::{sync::Arc, time::Duration};

pub(crate) use reconnect::Reconnector;
use tokio::time::{timeout, timeout_at};

use crate::{
    State, Stopped, commands::Commands, ledger::Ledger, outbox::Outbox, shutdown::Shutdown,
    state::Status,
};

/// How long stopped handlers get to end, and their results to be recorded.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// How long a shutdown waits for the hub to say that it has sent its last command.
const LAST_COMMAND: Duration = Duration::from_secs(3);

pub(crate) struct Driver {
    pub(crate) reconnector: Reconnector,
    pub(crate) commands: Commands,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) ledger: Arc<Ledger>,
    pub(crate) status: Arc<Status>,
    pub(crate) shutdown: Arc<Shutdown>,
}

impl Driver {
    pub(crate) fn spawn(self) {
        let mut driver = Box::new(self);
        tokio::spawn(async move { driver.run().await });
    }

    async fn run(&mut self) {
        let Self { reconnector, commands, outbox, ledger, shutdown, .. } = self;
        let why = tokio::select! {
            biased;
            why = reconnector.stay_connected(outbox, ledger, commands) => why,
            () = drain(shutdown, outbox, ledger) => Stopped::ShutDown,
            never = outbox.keep_synced() => match never {},
        };
        reconnector.disconnect().await;
        // The host may exit as soon as it hears of the stop, and handlers have clean-up to do.
        ledger.interrupt_all();
        let _ = timeout(ledger.grace() + LAST_WORDS, ledger.all_answered()).await;
        outbox.sync().await;
        tracing::debug!("stopped: {why}");
        self.stop(why);
    }

    /// The first reason stands.
    fn stop(&self, why: Stopped) {
        if matches!(self.status.state(), State::Stopped(_)) {
            return;
        }
        // In this order, whoever sees the state finds the spool free, and an `emit` or `flush` that
        // was waiting finds the state.
        self.ledger.close();
        self.outbox.close(why.clone());
        self.status.set_state(State::Stopped(why));
        self.outbox.wake_waiters();
    }
}

/// Also when the runtime drops the task, so that nobody waits for an agent that is gone.
impl Drop for Driver {
    fn drop(&mut self) {
        self.stop(Stopped::ShutDown);
    }
}

/// Returns once a shutdown has been asked for, and either nothing is left to deliver or time is up.
async fn drain(shutdown: &Shutdown, outbox: &Outbox, ledger: &Ledger) {
    let deadline = shutdown.requested().await;
    Box::pin(async {
        if timeout_at(deadline, delivered(outbox, ledger)).await.is_err() {
            hand_over(ledger).await;
        }
    })
    .await;
}

/// However short the grace was, a command that is on its way here is given back. Left unanswered,
/// it would end as interrupted without having run.
async fn hand_over(ledger: &Ledger) {
    let was_running = ledger.running() > 0;
    ledger.interrupt_all();
    let _ = timeout(ledger.grace(), ledger.all_answered()).await;
    let reported = async {
        ledger.all_arrived().await;
        if was_running || ledger.is_giving_back() {
            ledger.all_finished().await;
            ledger.outputs.all_acknowledged().await;
        }
    };
    let _ = timeout(LAST_WORDS, reported).await;
}

async fn delivered(outbox: &Outbox, ledger: &Ledger) {
    let _ = timeout(LAST_COMMAND, ledger.all_arrived()).await;
    loop {
        ledger.all_finished().await;
        ledger.outputs.all_acknowledged().await;
        outbox.emptied().await;
        // A command that has arrived meanwhile is owed an answer too.
        if ledger.unfinished() == 0 {
            return;
        }
    }
}
