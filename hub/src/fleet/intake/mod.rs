//! The one way in for all that comes in bulk: what connections want stored, and operators' sends
//! and mints. Whatever is waiting shares a [`Round`], which is one transaction and one fsync.

mod batches;
mod dispatch;
pub(crate) mod event_batch;
pub(crate) mod job;
mod ledger;
pub(crate) mod mints;
pub(crate) mod output;
mod presence;
pub(crate) mod results;
mod rotation;
mod round;
pub(crate) mod sends;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::sync::{Notify, oneshot};

pub(super) use self::round::Services;
use self::{
    job::{Job, Reply, Ticket},
    mints::Mint,
    round::{Outcome, Round},
    sends::{Placements, Sending},
};
use super::connections::{ConnectionHandle, Connections};
use crate::{
    base::{
        Error, Lock, Result,
        queues::{FairQueue, Room, answer},
    },
    model::Agent,
};

/// A round takes this much from connections, and this much from operators. That keeps it to a few
/// milliseconds, which is how long a revocation may have to wait.
const ROUND_JOBS: usize = 512 << 10;
pub(super) const ROUND_REQUESTS: usize = 256 << 10;
/// And this much of commands' output, which has a queue of its own so that nothing waits behind it.
const ROUND_OUTPUT: usize = 256 << 10;
/// Past this, a connection may have only one piece of output under way.
const CROWDED_OUTPUT: usize = 64 << 20;
/// Past this, a connection may have only one job under way.
const CROWDED_WEIGHT: usize = 16 << 20;
/// For all operators' requests that wait.
const REQUESTS_WEIGHT: usize = 64 << 20;

pub(crate) struct Intake {
    queue: Lock<Queue>,
    room: Room,
    work: Notify,
    done: Notify,
    services: Services,
    connections: Arc<Connections>,
}

#[derive(Default)]
struct Queue {
    jobs: Line,
    output: Line,
    /// Each with its weight.
    requests: FairQueue<(Request, usize)>,
    closed: bool,
}

/// Connections' jobs, in the order in which they came.
#[derive(Default)]
struct Line {
    tickets: VecDeque<Ticket>,
    /// Of the tickets, counting those being written.
    weight: usize,
    /// Of those being written.
    taken: usize,
}

impl Queue {
    fn line_of(&mut self, job: &Job) -> &mut Line {
        if matches!(job, Job::Output(_)) { &mut self.output } else { &mut self.jobs }
    }
}

impl Line {
    /// Moves tickets to `round` while it has less than `most` of this line's.
    fn fill(&mut self, round: &mut Round, most: usize) {
        while self.taken < most
            && let Some(ticket) = self.tickets.pop_front()
        {
            self.taken += ticket.weight;
            round.tickets.push(ticket);
        }
        if self.tickets.is_empty() {
            self.tickets.shrink_to(1024);
        }
    }
}

/// What waits for a round.
pub(crate) struct Load {
    /// Connections' jobs, and the weight of those and of the ones being written.
    pub(crate) jobs: usize,
    pub(crate) weight: usize,
    pub(crate) requests: usize,
}

enum Request {
    Send(Sending, Reply<Placements>),
    Mint(Box<Mint>, Reply<Agent>),
}

impl Intake {
    pub(super) fn new(services: Services, connections: Arc<Connections>) -> Self {
        let (queue, work, done) = Default::default();
        Self { queue, room: Room::new(REQUESTS_WEIGHT), work, done, services, connections }
    }

    /// Returns the job's weight, which comes back in the connection's mail once it is done. The
    /// caller keeps the queue bounded by not reading from its socket while too much is under way.
    pub(crate) fn submit(&self, connection: &Arc<ConnectionHandle>, job: Job) -> usize {
        let weight = job.weight();
        let mut queue = self.queue.lock();
        let line = queue.line_of(&job);
        line.tickets.push_back(Ticket { connection: connection.clone(), job, weight });
        line.weight += weight;
        self.work.notify_one();
        weight
    }

    pub(super) async fn send(&self, sending: Sending) -> Result<Placements> {
        let (party, weight) = (sending.order.sender.id.clone(), sending.weight());
        self.request(&party, weight, |reply| Request::Send(sending, reply)).await
    }

    pub(super) async fn mint(&self, mint: Mint) -> Result<Agent> {
        let (party, weight) = (mint.actor.id.clone(), mint.weight());
        self.request(&party, weight, |reply| Request::Mint(Box::new(mint), reply)).await
    }

    pub(crate) fn is_crowded(&self) -> bool {
        self.queue.lock().jobs.weight > CROWDED_WEIGHT
    }

    pub(crate) fn is_crowded_with_output(&self) -> bool {
        self.queue.lock().output.weight > CROWDED_OUTPUT
    }

    pub(crate) fn load(&self) -> Load {
        let Queue { jobs, output, requests, .. } = &*self.queue.lock();
        let (weight, requests) = (jobs.weight + output.weight, requests.len());
        Load { jobs: jobs.tickets.len() + output.tickets.len(), weight, requests }
    }

    /// Takes no more requests, and completes once all that waits is done.
    pub(crate) async fn close(&self) {
        self.queue.lock().closed = true;
        loop {
            let done = self.done.notified();
            if let Load { weight: 0, requests: 0, .. } = self.load() {
                return;
            }
            done.await;
        }
    }

    async fn request<T>(
        &self,
        party: &str,
        weight: usize,
        request: impl FnOnce(Reply<T>) -> Request,
    ) -> Result<T> {
        let (to, outcome) = oneshot::channel();
        let request = request(Reply { to, _place: self.room.take(party, weight)? });
        match &mut *self.queue.lock() {
            Queue { closed: true, .. } => return Err(Error::unavailable("the hub has stopped")),
            Queue { requests, .. } => requests.push(party, (request, weight))?,
        }
        self.work.notify_one();
        answer(outcome).await?
    }

    /// A commit that reports an error may still have happened. Requests are told so. Connections'
    /// jobs are safe to do twice, so they are tried again, and nobody is answered meanwhile.
    pub(super) async fn keep_writing(self: Arc<Self>) {
        let (mut round, mut failing) = (Round::default(), false);
        loop {
            if round.tickets.is_empty() && self.is_idle() {
                self.work.notified().await;
                // Lets the frames and requests that have already arrived join in.
                tokio::task::yield_now().await;
                continue;
            }
            match self.write(&mut round).await {
                Ok(outcome) => {
                    self.settle(std::mem::take(&mut round), outcome);
                    if std::mem::take(&mut failing) {
                        tracing::info!("storing again");
                    }
                }
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::error!(%error, "cannot store; nothing is acknowledged until it works");
                    }
                    round.refuse_requests(&error);
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            }
        }
    }

    async fn write(&self, round: &mut Round) -> Result<Outcome> {
        let tx = self.services.store.write_shared().await?;
        self.fill(round);
        // A connection that is ready for a command gets it from the round that stores it.
        let addressed = round.sends.iter().flat_map(|(sending, _)| &sending.agents);
        for connection in addressed.flat_map(|it| self.connections.of(it.agent)) {
            if let Some(delivered) = connection.take_dispatch() {
                round.tickets.push(Ticket { connection, job: Job::Dispatch(delivered), weight: 0 });
            }
        }
        round.write(&self.services, tx).await
    }

    fn is_idle(&self) -> bool {
        let queue = self.queue.lock();
        queue.jobs.tickets.is_empty()
            && queue.output.tickets.is_empty()
            && queue.requests.is_empty()
    }

    /// Adds what is waiting to `round`, while it fits.
    fn fill(&self, round: &mut Round) {
        let mut queue = self.queue.lock();
        queue.jobs.fill(round, ROUND_JOBS);
        queue.output.fill(round, ROUND_OUTPUT);
        let mut taken = 0;
        while taken < ROUND_REQUESTS
            && let Some((request, weight)) = queue.requests.pop()
        {
            match request {
                // Whoever has stopped waiting would never learn of a command or a credential.
                Request::Send(_, reply) if reply.to.is_closed() => continue,
                Request::Mint(_, reply) if reply.to.is_closed() => continue,
                Request::Send(sending, reply) => round.sends.push((sending, reply)),
                Request::Mint(mint, reply) => round.mints.push((*mint, reply)),
            }
            taken += weight;
        }
    }

    fn settle(&self, round: Round, outcome: Outcome) {
        {
            let Queue { jobs, output, .. } = &mut *self.queue.lock();
            for line in [jobs, output] {
                line.weight -= std::mem::take(&mut line.taken);
            }
        }
        round.answer(outcome);
        self.done.notify_waiters();
    }
}
