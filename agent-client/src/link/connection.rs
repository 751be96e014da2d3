//! One welcomed connection: sends what is waiting, acts on what arrives, and watches for silence.

use std::{
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use lanyard_protocol::{Bye, CloseCode, Due, Events, Message, RotateDeclined, Session, Welcome};
use tokio::time::{sleep_until, timeout};

use super::{
    handshake::farewell,
    in_flight::InFlight,
    socket::{Activity, MAX_FRAME_BYTES, Socket},
    wakeup::Wakeup,
};
use crate::{
    Credential, Failure, Refusal, Stage, commands,
    outbox::{Batch, record},
    shared::Shared,
    text,
};

const BATCH_BYTES: usize = 64 << 10;
/// No more is signed while this much is unwritten, so a result never waits behind many events.
const BACKLOG_BYTES: usize = 32 << 10;
/// How long the hub has to answer the ping that follows a sleep.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Connection {
    socket: Socket,
    session: Session,
    in_flight: InFlight,
    pub(super) credential: Credential,
    pub(super) agent: String,
    pub(super) max_frame_bytes: usize,
}

/// Why [`Connection::serve`] returned.
pub(super) enum Turn {
    /// The hub offers a new credential. The connection can be served further.
    Offer([u8; 32]),
    Ended(Failure),
}

impl Connection {
    pub(super) fn new(
        socket: Socket,
        session: Session,
        credential: Credential,
        welcome: &Welcome<'_>,
    ) -> Self {
        Self {
            socket,
            session,
            in_flight: InFlight::default(),
            credential,
            agent: text::printable(welcome.agent),
            max_frame_bytes: (welcome.max_frame_bytes as usize).min(MAX_FRAME_BYTES),
        }
    }

    /// Safe to cancel.
    pub(super) async fn serve(&mut self, shared: &Arc<Shared>) -> Turn {
        let mut wakeup = Wakeup::new();
        let mut probe = None;
        // Traffic only ever postpones the session's deadline, so the timer is set when it fires.
        let mut timer = pin!(sleep_until(self.session.deadline().min(wakeup.deadline()).into()));
        loop {
            if let Err(failure) = self.send_waiting(shared) {
                return Turn::Ended(failure);
            }
            tokio::select! {
                biased;
                activity = self.socket.activity() => match activity {
                    Ok(Activity::Received(frame)) => {
                        probe = None;
                        if let Some(turn) = self.receive(&frame, shared).await {
                            return turn;
                        }
                    }
                    Ok(Activity::Drained) => {}
                    Err(failure) => return Turn::Ended(failure),
                },
                () = &mut timer => {
                    if let Err(failure) = self.keep_alive(&mut wakeup, &mut probe) {
                        return Turn::Ended(failure);
                    }
                    let next = self.session.deadline().min(wakeup.deadline());
                    timer.as_mut().reset(probe.map_or(next, |probe| next.min(probe)).into());
                }
                // Tasks that are about to emit too get their turn, and share the frame.
                () = shared.sendable.notified() => tokio::task::yield_now().await,
            }
        }
    }

    fn keep_alive(
        &mut self,
        wakeup: &mut Wakeup,
        probe: &mut Option<Instant>,
    ) -> Result<(), Failure> {
        let now = Instant::now();
        let lost = |message: String| Err(Failure::new(Stage::Connection, message));
        match self.session.due(now) {
            Some(Due::GiveUp) => {
                let silence = self.session.heartbeat() * 5 / 2;
                return lost(format!("nothing was heard from the hub for {silence:?}"));
            }
            _ if wakeup.has_slept() => {
                *probe = Some(now + PROBE_TIMEOUT);
                self.send(&Message::Ping);
            }
            _ if probe.is_some_and(|deadline| now >= deadline) => {
                return lost("it did not survive this machine's sleep".into());
            }
            Some(Due::Ping) => self.send(&Message::Ping),
            None => {}
        }
        // Only pings and refusals to rotate are queued regardless of the backlog.
        if self.socket.backlog() > self.max_frame_bytes + 2 * BATCH_BYTES {
            return lost("the hub has stopped reading".into());
        }
        Ok(())
    }

    async fn receive(&mut self, frame: &[u8], shared: &Arc<Shared>) -> Option<Turn> {
        let message = match self.session.receive(frame, Instant::now()) {
            Ok(message) => message?,
            Err(violation) => {
                self.close_with(violation.close_code(), &violation.to_string()).await;
                let message = format!("a frame from the hub was refused: {violation}");
                return Some(Turn::Ended(Failure::new(Stage::Connection, message)));
            }
        };
        match message {
            // Whatever is still queued will prove as much as a pong.
            Message::Ping if self.socket.backlog() < BACKLOG_BYTES => self.send(&Message::Pong),
            Message::Ack(ack) => {
                self.in_flight.acked(&ack);
                self.settle(shared);
            }
            Message::Refused(refused) => {
                let count = refused.last.saturating_sub(refused.first).saturating_add(1);
                let why = || Refusal::new(refused.code, refused.reason);
                tracing::warn!("{count} of this agent's events were {}", why());
                self.in_flight.refused(&refused);
            }
            Message::Command(command) => commands::start(shared, &command),
            Message::Cancel(command) => commands::cancel(shared, command.id),
            Message::ResultAck(command) => {
                shared.commands.acknowledge(command.id);
                shared.progress.notify_waiters();
            }
            Message::Rotate(offer) => return Some(Turn::Offer(offer.salt)),
            Message::Bye(bye) => return Some(Turn::Ended(farewell(&bye))),
            _ => {}
        }
        None
    }

    fn settle(&mut self, shared: &Shared) {
        self.in_flight.settle(&mut shared.outbox());
        shared.progress.notify_waiters();
    }

    /// A result goes after the events that its handler emitted, unless those have to wait.
    fn send_waiting(&mut self, shared: &Shared) -> Result<(), Failure> {
        let max_payload = shared.max_payload();
        // On the wire, an event takes at most a tenth more than its record.
        let batch_bytes = BATCH_BYTES.min(max_payload / 8 * 7);
        let had_room = self.socket.backlog() < BACKLOG_BYTES;
        while self.socket.backlog() < BACKLOG_BYTES && self.in_flight.has_room() {
            let batch = shared.outbox().next_batch(batch_bytes);
            match batch.map_err(|error| Failure::new(Stage::Connection, error.to_string()))? {
                Some(batch) => self.send_batch(&batch, shared),
                None => break,
            }
        }
        while had_room && let Some(outcome) = shared.commands.next_result(max_payload) {
            self.send(&Message::Result(outcome.message()));
            if self.socket.backlog() >= BACKLOG_BYTES {
                break;
            }
        }
        Ok(())
    }

    fn send_batch(&mut self, batch: &Batch, shared: &Shared) {
        let mut records = &batch.records[..];
        let mut items = Vec::with_capacity((batch.last - batch.first + 1) as usize);
        items.extend(std::iter::from_fn(|| record::read(&mut records)));
        let refusal = match &items[..] {
            [] => Refusal::new("spool_damaged", "the event could not be read back from the spool"),
            // Queued before this hub had stated its limit.
            [only] if only.name.len() + only.data.len() > shared.max_payload() => {
                let reason = format!("the hub's frames take {} bytes", self.max_frame_bytes);
                Refusal::new("too_large", &reason)
            }
            _ => {
                self.send(&Message::Events(Events::new(batch.stream, batch.first, items)));
                return self.in_flight.sent(batch);
            }
        };
        tracing::warn!("{} of this agent's events were {refusal}", batch.last - batch.first + 1);
        self.in_flight.unsendable(batch, refusal);
        self.settle(shared);
    }

    fn send(&mut self, message: &Message<'_>) {
        self.socket.queue(self.session.send(message, Instant::now()));
    }

    pub(super) fn decline_rotation(&mut self, reason: &str) {
        self.send(&Message::RotateDeclined(RotateDeclined::new(reason)));
    }

    pub(crate) async fn close(&mut self, reason: &str) {
        self.close_with(CloseCode::NORMAL, reason).await;
    }

    async fn close_with(&mut self, code: CloseCode, reason: &str) {
        self.send(&Message::Bye(Bye::new(code, reason, None)));
        let _ = timeout(CLOSE_TIMEOUT, Box::pin(self.socket.close(code))).await;
    }
}
