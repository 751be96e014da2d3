//! A welcomed agent: frames from the socket become jobs, and what has been committed becomes
//! frames.

use std::{
    future::poll_fn,
    pin::{Pin, pin},
    task::{Context, Poll},
    time::{Duration, Instant},
};

use bytes::Bytes;
use lanyard_protocol::{
    Ack, CloseCode, Command, CommandRef, Due, Message, OutputAck, Refused, Rotate,
};
use tokio::time::Sleep;

use super::{
    dispatching::Dispatching,
    held_events::HeldEvents,
    peer::Peer,
    socket::{CLOSED, Incoming, SLOW_READER},
    under_way::UnderWay,
};
use crate::{
    base::{Timestamp, text::clip},
    fleet::{
        connections::{Mail, Notice},
        intake::{
            job::Job,
            output::{Progressed, Written},
            results::Report,
        },
    },
    model::{Catalog, CatalogId, Dispatch, Farewell, Receipt, Signal, Terms},
};

/// Under a rate, a second's worth of events is stored in this many parts.
const PARTS_PER_SECOND: u32 = 10;
/// An offer that led nowhere is repeated after this: the agent's disk may have room again.
const OFFER_AGAIN: Duration = Duration::from_secs(3600);
const MAX_REASON_BYTES: usize = 500;

pub(super) const SILENT: Farewell = Farewell::new(CloseCode::SILENT, "silent");

pub(super) struct Connection {
    peer: Peer,
    terms: Terms,
    under_way: UnderWay,
    /// The one that the agent has been asked for.
    catalog: Option<Box<CatalogId>>,
    reading: bool,
    held: HeldEvents,
    /// Under a rate, the next events wait for the pause that the last ones have earned.
    awaits_receipt: bool,
    paused_until: Instant,
    commands: Dispatching,
    /// Which rotation was last offered, and when.
    offered: Option<(Timestamp, Timestamp)>,
    awaits_answer: bool,
    /// Since when the peer has taken none of what waits for it.
    stalled_since: Option<Instant>,
}

enum Stimulus {
    Mail(Mail),
    Incoming(Incoming),
    Flushed,
    Time,
}

impl Connection {
    /// `commands` has the ids of those that the agent holds.
    pub(super) fn new(
        peer: Peer,
        commands: Vec<String>,
        held: HeldEvents,
        catalog: Option<CatalogId>,
    ) -> Self {
        Self {
            peer,
            terms: Terms::default(),
            under_way: UnderWay::default(),
            catalog: catalog.map(Box::new),
            reading: false,
            held,
            awaits_receipt: false,
            paused_until: Instant::now(),
            commands: Dispatching::new(commands),
            offered: None,
            awaits_answer: false,
            stalled_since: None,
        }
    }

    pub(super) async fn run(mut self: Box<Self>) {
        self.peer.services.metrics.connections.inc();
        tracing::debug!(agent = &*self.peer.handle.agent_id, "connected");
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        let farewell = poll_fn(|cx| self.poll(cx, timer.as_mut())).await;

        let Peer { services, handle, .. } = &self.peer;
        services.metrics.connections.dec();
        services.metrics.disconnects.add(farewell.reason, 1);
        tracing::debug!(agent = &*handle.agent_id, reason = farewell.reason, "disconnected");
        Box::pin(self.peer.leave(farewell)).await;
    }

    fn poll(&mut self, cx: &mut Context<'_>, mut timer: Pin<&mut Sleep>) -> Poll<Farewell> {
        loop {
            let step = self.next(cx, timer.as_mut()).map(|stimulus| self.react(stimulus?));
            if let Err(farewell) = std::task::ready!(step) {
                return Poll::Ready(farewell);
            }
        }
    }

    /// Mail comes first, so that a flood of frames cannot keep a revocation waiting.
    fn next(
        &mut self,
        cx: &mut Context<'_>,
        mut timer: Pin<&mut Sleep>,
    ) -> Poll<Result<Stimulus, Farewell>> {
        if let Poll::Ready(mail) = self.peer.handle.poll_mail(cx) {
            return Poll::Ready(Ok(Stimulus::Mail(mail)));
        }
        let socket = &mut self.peer.socket;
        if !socket.is_flushed() {
            if socket.poll_flush(cx)?.is_ready() {
                self.stalled_since = None;
                return Poll::Ready(Ok(Stimulus::Flushed));
            }
            if socket.made_headway() || self.stalled_since.is_none() {
                self.stalled_since = Some(Instant::now());
            }
        }
        // Most frames only push the deadline back, and then the timer is left to run out early.
        let deadline = self.deadline().into();
        if timer.is_elapsed() || deadline < timer.deadline() {
            let elapsed = deadline <= tokio::time::Instant::now();
            timer.as_mut().reset(deadline);
            if elapsed {
                return Poll::Ready(Ok(Stimulus::Time));
            }
        }
        if self.reading
            && let Poll::Ready(incoming) = self.peer.socket.poll_receive(cx)?
        {
            return Poll::Ready(Ok(Stimulus::Incoming(incoming)));
        }
        timer.poll(cx).map(|()| Ok(Stimulus::Time))
    }

    fn react(&mut self, stimulus: Stimulus) -> Result<(), Farewell> {
        let now = Instant::now();
        match stimulus {
            Stimulus::Mail(mail) => self.read_mail(mail, now)?,
            Stimulus::Incoming(Incoming::Frame(frame)) => self.receive(&frame, now)?,
            Stimulus::Incoming(Incoming::Progress) => {
                // The agent's own pings are stuck behind its large frame, as under back-pressure.
                self.peer.session.set_reading(false, now);
                self.keep_time(now)?;
            }
            Stimulus::Incoming(Incoming::Control) | Stimulus::Flushed => {}
            Stimulus::Time => self.keep_time(now)?,
        }
        self.submit_events(now);
        self.ask_for_commands();
        // Events that wait for the agent's own rate keep nothing else of it waiting.
        let is_paced = self.terms.events_per_second.is_some() || now < self.paused_until;
        self.reading = self.under_way.has_room(&self.peer)
            && self.under_way.has_room_for_output(&self.peer)
            && (self.held.is_empty() || is_paced && self.held.has_room());
        self.peer.session.set_reading(self.reading, now);
        Ok(())
    }

    fn receive(&mut self, frame: &Bytes, now: Instant) -> Result<(), Farewell> {
        match self.peer.verify(frame, now)? {
            Some(Message::Ping) => self.peer.send(&Message::Pong, now)?,
            Some(Message::Bye(_)) => return Err(CLOSED),
            Some(Message::Events(events)) => self.held.push(frame, &events),
            Some(Message::Result(result)) => {
                self.submit(Job::Report(Report::ended(&result)));
                // So that the next command shares this result's round.
                self.commands.slot_freed();
            }
            Some(Message::Started(it)) => self.submit(Job::Report(Report::started(it.id))),
            Some(Message::NotStarted(it)) => self.submit(Job::Report(Report::not_started(it.id))),
            Some(Message::Output(it)) => self.submit(Job::Output(Written::new(&it))),
            Some(Message::Progress(it)) => self.submit(Job::Progress(Progressed::new(&it))),
            Some(Message::Catalog(it)) => self.take_catalog(&it),
            Some(Message::Slots(it)) => {
                self.commands.set_slots(&self.peer.handle, it.slots);
                self.submit(Job::Slots);
            }
            Some(Message::Drain) => {
                self.commands.drain(&self.peer.handle);
                self.submit(Job::Slots);
            }
            Some(Message::RotateDeclined(declined)) if self.awaits_answer => {
                self.awaits_answer = false;
                self.submit(Job::Decline(clip(declined.reason, MAX_REASON_BYTES).to_owned()));
            }
            _ => {}
        }
        Ok(())
    }

    /// A bad one does not end the connection, since the agent would only bring it again.
    fn take_catalog(&mut self, frame: &lanyard_protocol::Catalog<'_>) {
        let Some(wanted) = self.catalog.take() else { return };
        self.submit(match Catalog::read(self.peer.handle.project, frame) {
            Ok(catalog) if catalog.id == *wanted => Job::Catalog(catalog),
            Ok(_) => Job::Malformed("`catalog` does not have the digest that `hello` gave"),
            Err(why) => Job::Malformed(why),
        });
    }

    fn read_mail(&mut self, mail: Mail, now: Instant) -> Result<(), Farewell> {
        self.under_way.settle(&mail);
        self.terms = mail.terms.unwrap_or(self.terms);
        if mail.nudged {
            self.commands.look_again();
        }
        let mut notices = mail.notices.into_iter().peekable();
        while let Some(notice) = notices.next() {
            match notice {
                Notice::Stored(receipt) => {
                    let covered = matches!(notices.peek(), Some(Notice::Stored(next))
                        if next.stream == receipt.stream && next.through >= receipt.through);
                    self.acknowledge(receipt, covered, now)?;
                }
                Notice::ResultStored(id) => {
                    self.commands.slot_freed();
                    self.peer.send(&Message::ResultAck(CommandRef::new(&id)), now)?;
                }
                Notice::OutputStored(id, through) => {
                    self.peer.send(&Message::OutputAck(OutputAck::new(&id, through)), now)?;
                }
                // What is stored is still acknowledged to an agent that is being sent away.
                _ if mail.farewell.is_some() => {}
                Notice::Dispatched(dispatch) => self.deliver(dispatch, now)?,
                Notice::Offer(salt) => {
                    self.awaits_answer = true;
                    self.peer.send(&Message::Rotate(Rotate::new(salt)), now)?;
                }
                Notice::Admitted(_) => {}
            }
        }
        mail.farewell.map_or(Ok(()), Err)
    }

    /// `covered` means that the next acknowledgement includes this one.
    fn acknowledge(
        &mut self,
        receipt: Receipt,
        covered: bool,
        now: Instant,
    ) -> Result<(), Farewell> {
        (self.awaits_receipt, self.paused_until) = (false, now + receipt.pause);
        for range in receipt.refusals {
            let (code, reason) = range.why.describe();
            let refused = Refused::new(receipt.stream, range.first, range.last, code, reason);
            self.peer.send(&Message::Refused(refused), now)?;
        }
        if covered {
            return Ok(());
        }
        self.peer.send(&Message::Ack(Ack::new(receipt.stream, receipt.through)), now)
    }

    fn deliver(&mut self, mut dispatch: Dispatch, now: Instant) -> Result<(), Farewell> {
        let is_drained = self.commands.done(&mut dispatch);
        for id in &dispatch.cancels {
            self.peer.send(&Message::Cancel(CommandRef::new(id)), now)?;
        }
        for it in &dispatch.commands {
            let command = Command::new(&it.id, &it.name, &it.args, it.timeout.as_millis() as u64);
            self.peer.send(&Message::Command(command), now)?;
        }
        if is_drained { self.peer.send(&Message::Drain, now) } else { Ok(()) }
    }

    fn ask_for_commands(&mut self) {
        if !self.peer.handle.send_only
            && self.peer.socket.is_flushed()
            && let Some(delivered) = self.commands.next(&self.peer.handle)
        {
            self.submit(Job::Dispatch(delivered));
        }
    }

    fn submit_events(&mut self, now: Instant) {
        while !self.held.is_empty() && now >= self.paused_until {
            let most = match self.terms.events_per_second {
                Some(rate) if !self.awaits_receipt => rate.div_ceil(PARTS_PER_SECOND) as usize,
                None if self.under_way.has_room(&self.peer) => usize::MAX,
                _ => return,
            };
            let Some(batch) = self.held.take(most) else { return };
            self.awaits_receipt = true;
            self.submit(Job::Events(batch));
        }
    }

    fn submit(&mut self, job: Job) {
        self.under_way.submit(&self.peer, job);
    }

    fn keep_time(&mut self, now: Instant) -> Result<(), Farewell> {
        match self.peer.session.due(now) {
            Some(Due::GiveUp) => return Err(SILENT),
            Some(Due::Ping) => self.peer.send(&Message::Ping, now)?,
            None => {}
        }
        if self.gives_up_writing_at().is_some_and(|at| at <= now) {
            return Err(SLOW_READER);
        }
        let wall = Timestamp::now();
        if self.terms.ends_at.take_if(|end| *end <= wall).is_some() {
            // The tables decide: the end may have been moved a moment ago.
            self.peer.services.enforcer.hear(Signal::Agent(self.peer.handle.agent));
        }
        if self.offers_at().is_some_and(|at| at <= wall) {
            self.offered = self.terms.rotate_at.map(|due| (due, wall));
            self.submit(Job::Offer);
        }
        Ok(())
    }

    fn deadline(&self) -> Instant {
        let waits_for_rate = !self.held.is_empty() && !self.under_way.has_jobs();
        let on_the_wall = self.terms.ends_at.into_iter().chain(self.offers_at()).min();
        // Capped, so that a date centuries away cannot overflow an `Instant`.
        let on_the_wall = on_the_wall.map(|at| {
            Instant::now() + at.since(Timestamp::now()).min(self.peer.session.heartbeat() * 3)
        });
        [waits_for_rate.then_some(self.paused_until), self.gives_up_writing_at(), on_the_wall]
            .into_iter()
            .flatten()
            .fold(self.peer.session.deadline(), Instant::min)
    }

    fn gives_up_writing_at(&self) -> Option<Instant> {
        self.stalled_since.map(|since| since + self.peer.session.heartbeat() * 5 / 2)
    }

    fn offers_at(&self) -> Option<Timestamp> {
        let due = self.terms.rotate_at.filter(|_| !self.peer.handle.send_only)?;
        Some(match self.offered {
            Some((same, at)) if same == due => at + OFFER_AGAIN,
            _ => due,
        })
    }
}
