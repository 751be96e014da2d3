//! One welcomed connection: sends what is waiting, acts on what arrives, and watches for silence.

mod in_flight;
mod offer;
mod sending;
mod socket;

use std::{
    pin::pin,
    time::{Duration, Instant},
};

use in_flight::InFlight;
use lanyard_protocol::{Additions, Bye, CloseCode, Due, Message, RotateDeclined, Session, Welcome};
use offer::Offer;
pub(crate) use socket::Socket;
use socket::{Activity, MAX_FRAME_BYTES};
use tokio::{
    task::yield_now,
    time::{sleep_until, timeout},
};

use crate::{
    Credential, Failure, Refusal, Stage, commands::Commands, failure::Verdict, ledger::Ledger,
    outbox::Outbox, payload, text, wakeup::Wakeup,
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
    pub(crate) credential: Credential,
    pub(crate) agent: String,
    max_frame_bytes: usize,
    offer: Offer,
    pub(crate) additions: Additions,
    lacks_catalog: bool,
    /// The last event of this process's stream that the hub has settled, and its check.
    pub(crate) mark: Option<(u64, Option<u32>)>,
}

/// Why [`Connection::serve`] returned.
pub(crate) enum Turn {
    /// The hub offers a new credential. The connection can be served further.
    Offer([u8; 32]),
    Ended(Failure),
}

impl Connection {
    /// `slots` is what `hello` offered.
    pub(crate) fn new(
        socket: Socket,
        session: Session,
        credential: Credential,
        slots: Option<u64>,
        welcome: &Welcome<'_>,
    ) -> Self {
        Self {
            socket,
            session,
            in_flight: InFlight::default(),
            credential,
            agent: text::printable(welcome.agent),
            max_frame_bytes: (welcome.max_frame_bytes as usize).min(MAX_FRAME_BYTES),
            offer: slots.filter(|_| welcome.additions.slots).map_or(Offer::Unheard, Offer::Slots),
            additions: welcome.additions,
            lacks_catalog: welcome.send_catalog,
            mark: welcome.through.map(|through| (through, welcome.check)),
        }
    }

    /// Whether the hub sends commands only to free slots, and takes back one that has not started.
    pub(crate) fn knows_slots(&self) -> bool {
        !matches!(self.offer, Offer::Unheard)
    }

    pub(crate) fn max_payload(&self) -> usize {
        payload::limit(self.max_frame_bytes)
    }

    /// Safe to cancel.
    pub(crate) async fn serve(
        &mut self,
        outbox: &Outbox,
        ledger: &Ledger,
        commands: &Commands,
    ) -> Turn {
        let mut wakeup = Wakeup::new();
        let mut probe = None;
        // Traffic only ever postpones the session's deadline, so the timer is set when it fires.
        let mut timer = pin!(sleep_until(self.session.deadline().min(wakeup.deadline()).into()));
        loop {
            match self.send_waiting(outbox, ledger, commands) {
                Ok(Some(due)) if due < timer.deadline().into() => timer.as_mut().reset(due.into()),
                Ok(_) => {}
                Err(failure) => return Turn::Ended(failure),
            }
            tokio::select! {
                biased;
                activity = self.socket.activity() => match activity {
                    Ok(Activity::Received(frame)) => {
                        probe = None;
                        if let Some(turn) = self.receive(&frame, outbox, ledger, commands).await {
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
                () = outbox.sendable() => yield_now().await,
                () = ledger.sendable() => yield_now().await,
                () = ledger.outputs.sendable() => {}
                () = commands.draining(), if matches!(self.offer, Offer::Slots(_)) => {}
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
        // Only small frames are queued regardless of the backlog.
        if self.socket.backlog() > self.max_frame_bytes + 2 * BATCH_BYTES {
            return lost("the hub has stopped reading".into());
        }
        Ok(())
    }

    async fn receive(
        &mut self,
        frame: &[u8],
        outbox: &Outbox,
        ledger: &Ledger,
        commands: &Commands,
    ) -> Option<Turn> {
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
            Message::Ping if self.has_room() => self.send(&Message::Pong),
            Message::Ack(ack) => {
                self.in_flight.acked(&ack);
                outbox.settle_with(|pending| self.in_flight.settle(pending));
            }
            Message::Refused(refused) => {
                let count = refused.last.saturating_sub(refused.first).saturating_add(1);
                let why = || Refusal::new(refused.code, refused.reason);
                tracing::warn!("{count} of this agent's events were {}", why());
                self.in_flight.refused(&refused);
            }
            Message::Command(command) => commands.start(&command, self.knows_slots()),
            Message::Drain => ledger.expect_more(false),
            Message::Cancel(command) => commands.cancel(command.id),
            Message::ResultAck(command) => ledger.acknowledge(command.id),
            Message::OutputAck(ack) => ledger.outputs.acknowledge(ack.id, ack.through),
            Message::Rotate(offer) => return Some(Turn::Offer(offer.salt)),
            Message::Bye(bye) => return Some(Turn::Ended(farewell(&bye))),
            _ => {}
        }
        None
    }

    fn has_room(&self) -> bool {
        self.socket.backlog() < BACKLOG_BYTES
    }

    fn send(&mut self, message: &Message<'_>) {
        self.socket.queue(self.session.send(message, Instant::now()));
    }

    pub(crate) fn decline_rotation(&mut self, reason: &str) {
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

/// What a signed `bye` means.
pub(crate) fn farewell(bye: &Bye<'_>) -> Failure {
    let verdict = match bye.code {
        CloseCode::REVOKED => Verdict::Revoked,
        CloseCode::EXPIRED => Verdict::Expired,
        CloseCode::FROZEN | CloseCode::REPLACED => Verdict::RetrySlowly,
        _ => Verdict::Retry,
    };
    let message = format!("the hub closed it ({}): {}", bye.code.0, text::printable(bye.reason));
    Failure::new(Stage::Connection, message)
        .verdict(verdict)
        .retry_after(bye.retry_ms.map(Duration::from_millis))
}
