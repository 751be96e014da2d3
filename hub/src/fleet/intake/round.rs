//! One transaction of the intake. It locks its agents, reads all that it needs at once, decides in
//! memory, and writes with its commit. On PostgreSQL that makes two round trips.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::{
    dispatch,
    job::{Job, Reply, Ticket},
    ledger,
    mints::{Mint, Minter},
    output::{self, Said},
    presence::{self, Moves},
    results::{self, News, Report},
    rotation::Rotations,
    sends::{Placements, Placer, Sending},
};
use crate::{
    base::{Error, Metrics, Result, Timestamp},
    fleet::{
        activity::Activity,
        connections::{Admission, ConnectionHandle, Notice},
        fence,
    },
    journal::Journal,
    keys::Keys,
    model::{
        Access, Agent, Catalog, CatalogId, Key, Presence, StoredCredential, dispatch::LOOKED_AT,
    },
    store::{Store, Tx, together},
};

pub(crate) struct Services {
    pub(crate) store: Store,
    pub(crate) keys: Keys,
    pub(crate) journal: Journal,
    pub(crate) activity: Arc<Activity>,
    pub(crate) metrics: Metrics,
}

#[derive(Default)]
pub(super) struct Round {
    pub(super) tickets: Vec<Ticket>,
    pub(super) sends: Vec<(Sending, Reply<Placements>)>,
    pub(super) mints: Vec<(Mint, Reply<Agent>)>,
}

/// What to answer to each ticket, send and mint, in their order.
pub(super) struct Outcome {
    notices: Vec<Option<Notice>>,
    placed: Vec<Result<Placements>>,
    minted: Vec<Result<Agent>>,
}

/// The jobs that have passed the fence, by kind.
#[derive(Default)]
struct Admitted<'a> {
    moves: Moves<'a>,
    rotations: Rotations<'a>,
    events: ledger::Wanted<'a>,
    reports: Vec<(&'a ConnectionHandle, &'a Access, &'a Report)>,
    said: Vec<(&'a ConnectionHandle, &'a str, Said<'a>)>,
    catalogs: HashMap<CatalogId, &'a Catalog>,
    slots: HashMap<Key<Agent>, u8>,
    malformed: HashMap<Key<Agent>, &'static str>,
    dispatches: Vec<dispatch::Request<'a>>,
}

impl Round {
    pub(super) async fn write(&self, services: &Services, mut tx: Tx) -> Result<Outcome> {
        let Services { keys, journal, activity, metrics, .. } = services;
        let sends: Vec<_> = self.sends.iter().map(|(sending, _)| sending).collect();
        let mints: Vec<_> = self.mints.iter().map(|(mint, _)| mint).collect();
        let actors = sends.iter().map(|it| &it.order.sender);
        let actors = actors.chain(mints.iter().map(|it| &it.actor)).collect();
        let addressed = sends.iter().flat_map(|it| &it.agents).map(|it| it.agent);

        tx.lock_agents(self.agents(|_| true).into_iter().chain(addressed));
        let (
            accesses,
            presences,
            waited_for,
            ledgers,
            reported,
            logs,
            catalogs,
            open,
            callers,
            placer,
            minter,
            (),
        ) = together!(tx;
            tx.access_of(self.credentials()),
            tx.presences(self.agents(|job| matches!(job, Job::Join(_) | Job::Leave(_)))),
            tx.agents_with_commands(Some(self.agents(|job| matches!(job, Job::Join(_))))),
            tx.ledgers(self.agents(Job::needs_ledger)),
            tx.briefs_by_id(self.commands(|_| true)),
            tx.output_logs(self.commands(|job| job.said().is_some())),
            tx.known_catalogs(self.catalogs()),
            tx.open_commands(self.agents(|job| matches!(job, Job::Dispatch(_))), LOOKED_AT),
            tx.callers_behind(actors),
            Placer::read(&tx, &sends),
            Minter::read(&tx, &mints),
            self.read_ahead(journal, &tx),
        )?;

        let mut notices: Vec<_> = self.tickets.iter().map(|_| None).collect();
        let mut jobs = self.pass_fence(&accesses, &presences, &catalogs, &mut notices);
        let mut entries = Vec::new();
        let taken = ledger::take(&tx, ledgers, jobs.events).await?;
        // Results go first, so that a command which has ended is not sent again.
        let settled = results::settle(&mut tx, &reported, jobs.reports).await?;
        output::store(&mut tx, &reported, logs, jobs.said);
        let (placed, accepted) = placer.place(&mut tx, &callers, &mut entries);
        jobs.dispatches.retain(|request| jobs.moves.leave_alone(request.connection));
        dispatch::dispatch(&mut tx, jobs.dispatches, open, &settled, accepted).await?;
        let minted = minter.add(keys, &tx, &callers, &mut entries);
        tx.set_slots(jobs.slots);
        tx.add_catalogs(&Vec::from_iter(jobs.catalogs.into_values()));
        jobs.moves.write(&mut tx, presences, &waited_for, &mut entries).await?;
        jobs.rotations.write(keys, &mut tx, &mut entries).await?;
        tx.note_malformed_frames(jobs.malformed);
        journal.record_all(&mut tx, entries).await?;
        let tally = taken.write(&mut tx);
        tx.commit().await?;

        tally.add_to(metrics, activity);
        settled.values().for_each(|took| metrics.command_seconds.observe(took.as_secs_f64()));
        Ok(Outcome { notices, placed, minted })
    }

    pub(super) fn answer(self, Outcome { notices, placed, minted }: Outcome) {
        for (ticket, notice) in self.tickets.into_iter().zip(notices) {
            ticket.connection.post(|mail| {
                mail.notices.extend(notice);
                match ticket.job {
                    Job::Output(_) => mail.settled_output += ticket.weight,
                    _ => mail.settled += ticket.weight,
                }
            });
        }
        self.sends.into_iter().zip(placed).for_each(|((_, reply), outcome)| reply.send(outcome));
        self.mints.into_iter().zip(minted).for_each(|((_, reply), outcome)| reply.send(outcome));
    }

    pub(super) fn refuse_requests(&mut self, error: &Error) {
        self.sends.drain(..).for_each(|(_, reply)| reply.send(Err(error.clone())));
        self.mints.drain(..).for_each(|(_, reply)| reply.send(Err(error.clone())));
    }

    /// Requests are audited, webhooks may want to hear of most jobs, and events and output need neither.
    async fn read_ahead(&self, journal: &Journal, tx: &Tx) -> Result<()> {
        if !self.sends.is_empty() || !self.mints.is_empty() {
            journal.read_ahead(tx).await?;
        } else if self
            .tickets
            .iter()
            .any(|ticket| !matches!(ticket.job, Job::Events(_) | Job::Output(_)))
        {
            tx.wanted_messages().await?;
        }
        Ok(())
    }

    /// Every job but a departure has to pass the [`fence`].
    fn pass_fence<'a>(
        &'a self,
        accesses: &'a HashMap<Key<StoredCredential>, Access>,
        presences: &HashMap<Key<Agent>, Presence>,
        catalogs: &HashSet<CatalogId>,
        notices: &'a mut [Option<Notice>],
    ) -> Admitted<'a> {
        let (mut jobs, now) = (Admitted::default(), Timestamp::now());
        for (Ticket { connection, job, .. }, notice) in self.tickets.iter().zip(notices) {
            if let Job::Leave(reason) = job {
                jobs.moves.leave(connection, reason);
                continue;
            }
            let Some(access) = fence::check(connection, accesses.get(&connection.credential), now)
            else {
                continue;
            };
            jobs.said.extend(job.command().zip(job.said()).map(|(id, it)| (&**connection, id, it)));
            match job {
                Job::Join(hello) => {
                    let latest = presences.get(&connection.agent);
                    if !presence::is_still_newest(connection, access, hello, latest) {
                        continue;
                    }
                    jobs.rotations.completed.extend(access.offered.then_some(&**connection));
                    // Inside the transaction, so it cannot overwrite terms that are newer.
                    connection.post(|mail| mail.terms = Some(access.terms()));
                    jobs.moves.join(connection, hello);
                    let lacks_catalog = hello.catalog.is_some_and(|id| !catalogs.contains(&id));
                    *notice = Some(Notice::Admitted(Admission { last: None, lacks_catalog }));
                    jobs.events.marks.extend(hello.stream.map(|it| (connection.agent, it, notice)));
                }
                Job::Events(batch) => jobs.events.batches.push((connection, access, batch, notice)),
                Job::Report(report) => {
                    jobs.reports.push((connection, access, report));
                    let is_answered = match report.news {
                        News::Started => false,
                        News::NotStarted => access.is_held_by(connection.turn()),
                        News::Ended(_) => true,
                    };
                    *notice = is_answered.then(|| Notice::ResultStored(report.id.clone()));
                }
                Job::Output(it) => {
                    *notice = Some(Notice::OutputStored(it.id.clone(), it.through()))
                }
                Job::Catalog(it) if !catalogs.contains(&it.id) => {
                    jobs.catalogs.insert(it.id, it);
                }
                Job::Slots if access.is_held_by(connection.turn()) => {
                    jobs.slots.insert(connection.agent, connection.slots());
                }
                Job::Malformed(why) => drop(jobs.malformed.insert(connection.agent, why)),
                Job::Dispatch(delivered) if access.is_held_by(connection.turn()) => {
                    jobs.dispatches.push(dispatch::Request {
                        connection,
                        access,
                        delivered,
                        notice,
                    });
                }
                Job::Offer => jobs.rotations.offers.push((connection, access, notice)),
                Job::Decline(reason) => jobs.rotations.declined.push((connection, access, reason)),
                Job::Dispatch(_)
                | Job::Leave(_)
                | Job::Progress(_)
                | Job::Catalog(_)
                | Job::Slots => {}
            }
        }
        jobs
    }

    /// Those that have a job of this kind, each once.
    fn agents(&self, kind: fn(&Job) -> bool) -> Vec<Key<Agent>> {
        let tickets = self.tickets.iter().filter(|ticket| kind(&ticket.job));
        let mut agents: Vec<_> = tickets.map(|ticket| ticket.connection.agent).collect();
        agents.sort_unstable();
        agents.dedup();
        agents
    }

    fn credentials(&self) -> Vec<Key<StoredCredential>> {
        let staying = self.tickets.iter().filter(|ticket| !matches!(ticket.job, Job::Leave(_)));
        staying.map(|ticket| ticket.connection.credential).collect()
    }

    /// The ids that jobs of this kind are about.
    fn commands(&self, kind: fn(&Job) -> bool) -> Vec<&str> {
        self.tickets.iter().filter(|it| kind(&it.job)).filter_map(|it| it.job.command()).collect()
    }

    fn catalogs(&self) -> BTreeSet<CatalogId> {
        let named = self.tickets.iter().filter_map(|ticket| match &ticket.job {
            Job::Join(hello) => hello.catalog,
            Job::Catalog(catalog) => Some(catalog.id),
            _ => None,
        });
        named.collect()
    }
}
