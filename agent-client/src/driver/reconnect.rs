//! Dials, serves the connection until that ends, and decides whether, when and with which credential
//! to dial again.

use std::{sync::Arc, time::Instant};

use lanyard_protocol::{Additions, Introduction};

use crate::{
    Endpoint, Failure, Stage, State, Stopped,
    backoff::Backoff,
    catalog::Announcement,
    commands::Commands,
    connection::{Connection, Turn},
    credentials::{Keyring, Reloaded},
    dial::Trail,
    failure::Verdict,
    handshake,
    ledger::Ledger,
    outbox::Outbox,
    shutdown::Shutdown,
    state::Status,
    text, wakeup,
};

pub(crate) struct Reconnector {
    endpoint: Endpoint,
    introduction: Introduction,
    catalog: Arc<Announcement>,
    keyring: Keyring,
    backoff: Backoff,
    status: Arc<Status>,
    shutdown: Arc<Shutdown>,
    /// Kept here, and not in the future that serves it, so that a shutdown can say goodbye.
    connection: Option<Connection>,
    ever_welcomed: bool,
}

impl Reconnector {
    pub(crate) fn new(
        endpoint: Endpoint,
        mut introduction: Introduction,
        catalog: Arc<Announcement>,
        keyring: Keyring,
        backoff: Backoff,
        status: Arc<Status>,
        shutdown: Arc<Shutdown>,
    ) -> Self {
        (introduction.additions, introduction.dial) = (Additions::ALL, Some(1));
        let (connection, ever_welcomed) = (None, false);
        Self {
            endpoint,
            introduction,
            catalog,
            keyring,
            backoff,
            status,
            shutdown,
            connection,
            ever_welcomed,
        }
    }

    /// Returns only when no further attempt could succeed.
    pub(super) async fn stay_connected(
        &mut self,
        outbox: &Outbox,
        ledger: &Ledger,
        commands: &Commands,
    ) -> Stopped {
        loop {
            let Some(failure) = self.connect_and_serve(outbox, ledger, commands).await else {
                if self.connection.is_none() {
                    self.status.set_state(State::Connecting);
                }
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
            self.status.set_state(State::Offline(failure));
            // A shutdown with something to deliver gets one attempt at once, if the hub would mind
            // no more than it does any other.
            let may_hurry = !self.shutdown.is_requested()
                && pace.verdict == Verdict::Retry
                && pace.retry_after.is_none();
            tokio::select! {
                () = wakeup::sleep(wait) => {}
                _ = self.shutdown.requested(), if may_hurry => {}
            }
            Box::pin(self.keyring.reload()).await;
        }
    }

    pub(super) async fn disconnect(&mut self) {
        if let Some(connection) = &mut self.connection {
            Box::pin(connection.close("the agent is shutting down")).await;
        }
    }

    /// `None` to dial again at once: with another credential, or to name another catalogue. For the
    /// latter the connection stays open until the next replaces it, so the agent is never offline.
    async fn connect_and_serve(
        &mut self,
        outbox: &Outbox,
        ledger: &Ledger,
        commands: &Commands,
    ) -> Option<Failure> {
        let Self { endpoint, introduction, catalog, keyring, status, .. } = self;
        introduction.stream = Some(outbox.stream());
        if !introduction.send_only {
            (introduction.slots, introduction.commands) = (Some(commands.slots()), ledger.held());
        }
        let listing = catalog.listing();
        introduction.catalog = listing.as_ref().map(|listing| listing.digest);
        let mut trail = Trail::default();
        // Boxed, like every rare and large future here, so that an idle agent's task stays small.
        let dial =
            Box::pin(handshake::connect(endpoint, &keyring.credentials, introduction, &mut trail));
        let connection = match dial.await {
            Ok(connection) => self.connection.insert(connection),
            Err(failure) => {
                self.connection = None;
                ledger.expect_more(false);
                return Some(failure);
            }
        };
        let since = Instant::now();
        self.ever_welcomed = true;
        if let Err(failure) = check_stream(connection, outbox) {
            Box::pin(connection.close("its events need a new stream")).await;
            self.connection = None;
            return Some(failure);
        }
        outbox.rewind(connection.max_payload());
        ledger.rewind(connection.max_payload(), connection.knows_slots());
        ledger.outputs.rewind(connection.additions.output);
        if let Some(listing) = listing {
            connection.send_catalog(&listing);
        }
        status.set_id(connection.agent.clone());
        // The file is the main connection's to write: it may be in the middle of a rotation.
        if !introduction.send_only {
            Box::pin(keyring.confirm(&connection.credential)).await;
        }
        tracing::info!("online as {} at {endpoint}", connection.agent);
        status.set_state(State::Online);

        let ending = loop {
            let knows_catalog = connection.additions.catalog;
            let turn = tokio::select! {
                biased;
                turn = connection.serve(outbox, ledger, commands) => turn,
                () = catalog.differs_from(introduction.catalog), if knows_catalog => return None,
            };
            let salt = match turn {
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

/// Fails if the hub has other events than ours under our numbers. Ours then get a stream of their
/// own, which the next `hello` names.
fn check_stream(connection: &Connection, outbox: &Outbox) -> Result<(), Failure> {
    let Some((through, check)) = connection.mark else { return Ok(()) };
    let message = match outbox.leave_stream_if_taken(through, check) {
        Ok(false) => return Ok(()),
        Ok(true) => {
            "this process was copied, or reverted to a snapshot; its events go on in a new stream"
                .into()
        }
        Err(error) => error.to_string(),
    };
    Err(Failure::new(Stage::Connection, message))
}
