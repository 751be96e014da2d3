//! The one writer for all that connections want stored: many jobs to a transaction and an fsync.
//! Every job but a departure has to pass the [`fence`].

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::Notify;

use super::{
    activity::Activity,
    commands::{
        dispatch,
        ending::{self, Report},
    },
    connections::{ConnectionHandle, Notice},
    events::{
        batch::{Batch, ROW_WEIGHT},
        ledger,
    },
    fence,
    presence::{self, Arrival},
    rotation,
};
use crate::{
    base::{Lock, Metrics, Result, Timestamp},
    journal::Journal,
    keys::Keys,
    model::Delivered,
    store::{Store, Tx},
};

/// Keeps a transaction to a few milliseconds, which is how long a revocation may have to wait.
const TRANSACTION_WEIGHT: usize = 1 << 20;
/// Past this, a connection may have only one job under way.
const CROWDED_WEIGHT: usize = 16 << 20;

pub(crate) enum Job {
    /// With what the agent says of itself, and when its `hello` stops counting as the newest.
    Join(BTreeMap<String, String>, Instant),
    Leave(&'static str),
    Events(Batch),
    Result(Report),
    /// With the open commands that this connection has already been sent.
    Dispatch(Vec<Delivered>),
    Offer,
    Decline(String),
}

impl Job {
    /// Its memory and its work together, in bytes.
    fn weight(&self) -> usize {
        match self {
            Self::Join(info, _) => {
                2 * ROW_WEIGHT + info.iter().map(|(k, v)| k.len() + v.len()).sum::<usize>()
            }
            Self::Leave(_) => ROW_WEIGHT,
            Self::Events(batch) => ROW_WEIGHT + batch.weight(),
            Self::Result(report) => 8 * ROW_WEIGHT + report.data.len(),
            Self::Dispatch(_) => 16 * ROW_WEIGHT,
            Self::Offer | Self::Decline(_) => 32 * ROW_WEIGHT,
        }
    }
}

struct Ticket {
    connection: Arc<ConnectionHandle>,
    job: Job,
    weight: usize,
}

pub(crate) struct Intake {
    queue: Lock<Queue>,
    work: Notify,
    done: Notify,
    store: Store,
    keys: Keys,
    journal: Journal,
    activity: Arc<Activity>,
    metrics: Metrics,
}

#[derive(Default)]
struct Queue {
    tickets: VecDeque<Ticket>,
    /// Counts the jobs being written, too.
    weight: usize,
}

impl Intake {
    pub(super) fn new(
        store: Store,
        keys: Keys,
        journal: Journal,
        activity: Arc<Activity>,
        metrics: Metrics,
    ) -> Self {
        let (queue, work, done) = Default::default();
        Self { queue, work, done, store, keys, journal, activity, metrics }
    }

    /// Returns the job's weight, which comes back in the connection's mail once it is done. The
    /// caller keeps the queue bounded by not reading from its socket while too much is under way.
    pub(crate) fn submit(&self, connection: &Arc<ConnectionHandle>, job: Job) -> usize {
        let weight = job.weight();
        let mut queue = self.queue.lock();
        queue.tickets.push_back(Ticket { connection: connection.clone(), job, weight });
        queue.weight += weight;
        self.show(&queue);
        self.work.notify_one();
        weight
    }

    pub(crate) fn is_crowded(&self) -> bool {
        self.queue.lock().weight > CROWDED_WEIGHT
    }

    pub(crate) async fn emptied(&self) {
        loop {
            let done = self.done.notified();
            if self.queue.lock().weight == 0 {
                return;
            }
            done.await;
        }
    }

    /// Adds waiting jobs to `tickets` while they fit in one transaction.
    fn fill(&self, tickets: &mut Vec<Ticket>) {
        let mut weight: usize = tickets.iter().map(|ticket| ticket.weight).sum();
        let mut queue = self.queue.lock();
        while weight < TRANSACTION_WEIGHT
            && let Some(ticket) = queue.tickets.pop_front()
        {
            weight += ticket.weight;
            tickets.push(ticket);
        }
        if queue.tickets.is_empty() {
            queue.tickets.shrink_to(1024);
        }
    }

    fn settle(&self, tickets: Vec<Ticket>, notices: Vec<Option<Notice>>) {
        let mut queue = self.queue.lock();
        queue.weight -= tickets.iter().map(|ticket| ticket.weight).sum::<usize>();
        self.show(&queue);
        drop(queue);
        for (ticket, notice) in tickets.into_iter().zip(notices) {
            ticket.connection.post(|mail| {
                mail.notices.extend(notice);
                mail.settled += ticket.weight;
            });
        }
        self.done.notify_waiters();
    }

    fn show(&self, queue: &Queue) {
        self.metrics.intake_jobs.set(queue.tickets.len() as i64);
        self.metrics.intake_bytes.set(queue.weight as i64);
    }

    /// While the store fails, the same jobs are tried again and nobody is answered. Every job may
    /// be done twice, because a commit that reports an error may still have happened.
    pub(super) async fn keep_writing(self: Arc<Self>) {
        let (mut tickets, mut failing) = (Vec::new(), false);
        loop {
            self.fill(&mut tickets);
            if tickets.is_empty() {
                self.work.notified().await;
                continue;
            }
            match self.write(&mut tickets).await {
                Ok(notices) => {
                    self.settle(std::mem::take(&mut tickets), notices);
                    if std::mem::take(&mut failing) {
                        tracing::info!("storing again");
                    }
                }
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::error!(%error, "cannot store; nothing is acknowledged until it works");
                    }
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            }
        }
    }

    /// Returns what to tell each ticket's connection.
    async fn write(&self, tickets: &mut Vec<Ticket>) -> Result<Vec<Option<Notice>>> {
        let mut tx = self.store.write_bulk().await?;
        self.fill(tickets);
        let staying = tickets.iter().filter(|ticket| !matches!(ticket.job, Job::Leave(_)));
        let accesses =
            tx.access_of(staying.map(|ticket| ticket.connection.credential).collect()).await?;
        let now = Timestamp::now();

        let mut notices: Vec<Option<Notice>> = tickets.iter().map(|_| None).collect();
        let (mut joins, mut arrivals, mut leaves) = (Vec::new(), Vec::new(), Vec::new());
        let (mut events, mut reports, mut dispatches) = (Vec::new(), Vec::new(), Vec::new());
        for (Ticket { connection, job, .. }, notice) in tickets.iter().zip(&mut notices) {
            if let Job::Leave(reason) = job {
                leaves.push((&**connection, *reason));
                continue;
            }
            let Some(access) = fence::check(connection, accesses.get(&connection.credential), now)
            else {
                continue;
            };
            match job {
                Job::Join(_, until) if !presence::is_still_newest(connection, access, *until) => {}
                Job::Join(info, _) => {
                    if access.offered {
                        rotation::complete(&self.journal, &mut tx, connection).await?;
                    }
                    // Inside the transaction, so it cannot overwrite terms that are newer.
                    connection.post(|mail| mail.terms = Some(access.terms()));
                    joins.push(&**connection);
                    arrivals
                        .extend((!connection.send_only).then_some(Arrival { connection, info }));
                    *notice = Some(Notice::Admitted);
                }
                Job::Events(batch) => events.push((access, batch, notice)),
                Job::Result(report) => {
                    reports.push((connection.agent, report));
                    *notice = Some(Notice::ResultStored(report.id.clone()));
                }
                Job::Dispatch(delivered) => {
                    dispatches.push((connection, access, delivered, notice))
                }
                Job::Offer => {
                    *notice = rotation::offer(&self.keys, &mut tx, connection, access)
                        .await?
                        .map(Notice::Offer);
                }
                Job::Decline(reason) => {
                    rotation::decline(&self.journal, &mut tx, connection, access, reason).await?
                }
                Job::Leave(_) => {}
            }
        }

        admit(&self.journal, &mut tx, &joins, arrivals).await?;
        let tally = ledger::store(&mut tx, events).await?;
        // Results go first, so that a command which has ended is not sent again.
        let durations = ending::settle(&mut tx, reports).await?;
        let (mut requests, mut answers) = (Vec::new(), Vec::new());
        for (connection, access, delivered, notice) in dispatches {
            let superseded = joins
                .iter()
                .any(|new| new.agent == connection.agent && new.turn() > connection.turn());
            let gone = leaves.iter().any(|(left, _)| std::ptr::eq(*left, &**connection));
            if access.is_held_by(connection.turn()) && !superseded && !gone {
                requests.push(dispatch::Request { connection, access, delivered });
                answers.push(notice);
            }
        }
        for (notice, dispatch) in
            answers.into_iter().zip(dispatch::dispatch(&mut tx, requests).await?)
        {
            *notice = Some(Notice::Dispatched(dispatch));
        }
        presence::depart(&mut tx, &leaves).await?;
        tx.commit().await?;

        tally.add_to(&self.metrics, &self.activity);
        durations.iter().for_each(|took| self.metrics.command_seconds.observe(took.as_secs_f64()));
        Ok(notices)
    }
}

async fn admit(
    journal: &Journal,
    tx: &mut Tx,
    joins: &[&ConnectionHandle],
    arrivals: Vec<Arrival<'_>>,
) -> Result<()> {
    if joins.is_empty() {
        return Ok(());
    }
    tx.mark_credentials_used(joins.iter().map(|connection| connection.credential).collect())
        .await?;
    presence::arrive(journal, tx, arrivals).await?;
    let agents = joins.iter().map(|connection| connection.agent).collect();
    let waited_for = tx.agents_with_commands(Some(agents)).await?;
    let nudged = joins.iter().filter(|connection| waited_for.contains(&connection.agent));
    nudged.for_each(|connection| connection.post(|mail| mail.nudged = true));
    Ok(())
}
