//! The agent's task: dials, serves, waits and dials again, until there is a reason to stop.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use lanyard_protocol::Introduction;
use tokio::time::{sleep, timeout, timeout_at};

use super::{
    Backoff,
    connection::{Connection, Turn},
    keyring::{Keyring, Reloaded},
    wakeup,
};
use crate::{
    Credentials, Endpoint, Failure, State, Stopped,
    credentials::Source,
    dial::Trail,
    durable::off_thread,
    failure::Verdict,
    shared::{Shared, lock},
    text,
};

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
/// How long stopped handlers get to end, and their results to be recorded.
const LAST_WORDS: Duration = Duration::from_secs(1);

pub(crate) struct Driver {
    shared: Arc<Shared>,
    endpoint: Endpoint,
    introduction: Introduction,
    keyring: Keyring,
    backoff: Backoff,
    /// Kept here, and not in the future that serves it, so that a shutdown can say goodbye.
    connection: Option<Connection>,
    ever_welcomed: bool,
}

impl Driver {
    pub(crate) fn new(
        shared: Arc<Shared>,
        endpoint: Endpoint,
        introduction: Introduction,
        source: Source,
        credentials: Credentials,
        backoff: Backoff,
    ) -> Self {
        let keyring = Keyring::new(source, credentials);
        let (connection, ever_welcomed) = (None, false);
        Self { shared, endpoint, introduction, keyring, backoff, connection, ever_welcomed }
    }

    pub(crate) fn spawn(self) {
        let mut driver = Box::new(self);
        tokio::spawn(async move { driver.run().await });
    }

    async fn run(&mut self) {
        let shared = self.shared.clone();
        let why = tokio::select! {
            biased;
            why = self.stay_connected() => why,
            () = drain(&shared) => Stopped::ShutDown,
            never = keep_synced(&shared) => match never {},
        };
        if let Some(connection) = &mut self.connection {
            Box::pin(connection.close("the agent is shutting down")).await;
        }
        // The host may exit as soon as it hears of the stop, and handlers have clean-up to do.
        shared.commands.interrupt_all();
        let ended = shared.until(|| (shared.commands.running() == 0).then_some(()));
        let _ = timeout(LAST_WORDS, ended).await;
        sync(&shared).await;
        tracing::debug!("stopped: {why}");
        shared.stop(why);
    }

    async fn stay_connected(&mut self) -> Stopped {
        loop {
            let Some(failure) = self.connect_and_serve().await else {
                self.shared.state.send_replace(State::Connecting);
                continue;
            };
            if failure.verdict == Verdict::Revoked {
                return Stopped::Revoked;
            }
            let mut pace = failure.clone();
            if failure.blames_credential() {
                let reloaded = Box::pin(self.keyring.reload()).await;
                match (reloaded, failure.verdict) {
                    (Reloaded::Same, Verdict::Expired) => return Stopped::Expired,
                    (Reloaded::Same, _) if !self.ever_welcomed => {
                        return Stopped::Rejected(failure);
                    }
                    (Reloaded::Changed, _) => pace.verdict = Verdict::Retry,
                    _ => {}
                }
            }
            let wait = self.backoff.after(&pace);
            tracing::warn!("offline, trying again in {:.1}s: {failure}", wait.as_secs_f32());
            self.shared.state.send_replace(State::Offline(failure));
            // A shutdown with something to deliver gets one attempt at once, if the hub would mind
            // no more than it does any other.
            let may_hurry = !self.shared.is_shutting_down()
                && pace.verdict == Verdict::Retry
                && pace.retry_after.is_none();
            tokio::select! {
                () = wakeup::sleep(wait) => {}
                _ = self.shared.shutdown_deadline(), if may_hurry => {}
            }
            Box::pin(self.keyring.reload()).await;
        }
    }

    /// `None` if the connection was given up for one with another credential.
    async fn connect_and_serve(&mut self) -> Option<Failure> {
        let Self { shared, endpoint, introduction, keyring, .. } = self;
        let mut trail = Trail::default();
        // Boxed, like every rare and large future here, so that an idle agent's task stays small.
        let dial = Box::pin(super::dial(endpoint, &keyring.credentials, introduction, &mut trail));
        let connection = match dial.await {
            Ok(connection) => self.connection.insert(connection),
            Err(failure) => return Some(failure),
        };
        let since = Instant::now();
        self.ever_welcomed = true;
        shared.set_max_frame_bytes(connection.max_frame_bytes);
        shared.outbox().rewind();
        shared.commands.rewind();
        *lock(&shared.id) = Some(connection.agent.clone());
        // The file is the main connection's to write: it may be in the middle of a rotation.
        if !introduction.send_only {
            Box::pin(keyring.confirm(&connection.credential)).await;
        }
        tracing::info!("online as {} at {endpoint}", connection.agent);
        shared.state.send_replace(State::Online);

        let ending = loop {
            let salt = match connection.serve(shared).await {
                Turn::Offer(_) if introduction.send_only => continue,
                Turn::Offer(salt) => salt,
                Turn::Ended(failure) => break Some(failure),
            };
            match Box::pin(keyring.accept(&connection.credential, &salt)).await {
                Ok(()) => {
                    Box::pin(connection.close("rotating the credential")).await;
                    break None;
                }
                Err(reason) => {
                    tracing::warn!("declining a new credential: {reason}");
                    connection.decline_rotation(&text::printable(&reason));
                }
            }
        };
        // The fallback's end says nothing of the current credential, which may work by now.
        let on_fallback = connection.credential != keyring.credentials.current;
        self.connection = None;
        self.backoff.connection_lasted(since.elapsed());
        ending.map(|failure| match failure.verdict {
            Verdict::Expired if on_fallback => failure.verdict(Verdict::Retry),
            _ => failure,
        })
    }
}

/// Also when the runtime drops the task, so that nobody waits for an agent that is gone.
impl Drop for Driver {
    fn drop(&mut self) {
        self.shared.stop(Stopped::ShutDown);
    }
}

/// Returns once a shutdown has been asked for, and either nothing is left to deliver or time is up.
async fn drain(shared: &Shared) {
    let deadline = shared.shutdown_deadline().await;
    Box::pin(async {
        let answered = || shared.commands.unfinished() == 0;
        let idle =
            shared.until(|| (answered() && shared.outbox().stats().pending == 0).then_some(()));
        if timeout_at(deadline, idle).await.is_err() && shared.commands.running() > 0 {
            shared.commands.interrupt_all();
            let _ = timeout(LAST_WORDS, shared.until(|| answered().then_some(()))).await;
        }
    })
    .await;
}

async fn keep_synced(shared: &Shared) -> Infallible {
    loop {
        shared.spooled.notified().await;
        Box::pin(sleep(SYNC_INTERVAL)).await;
        sync(shared).await;
    }
}

async fn sync(shared: &Shared) {
    let Some(unsynced) = shared.outbox().take_unsynced() else { return };
    if let Err(error) = off_thread(|| unsynced.sync()).await {
        tracing::warn!("the spool may not survive a power cut: {error}");
    }
}
