//! Storing each event once. An agent's ledger holds the high-water mark of its stream and its
//! usage, and is written in the same transaction as the events.

use std::{collections::HashMap, time::Duration};

use lanyard_protocol::{CloseCode, StreamId, is_valid_name};

use super::event_batch::EventBatch;
use crate::{
    base::{Metrics, Result, Timestamp},
    fleet::{
        activity::Activity,
        connections::{ConnectionHandle, Notice},
    },
    model::{
        Access, Agent, Farewell, Key, Ledger, Mark, Policy, Project, Receipt, Refusal,
        RefusalReason, Run, Signal,
        ledger::{REFUSAL_COST, STREAM_COST},
    },
    store::Tx,
};

/// Refusals are kept so that an agent which missed them is told again when it resends. Past this
/// many runs the oldest are joined, with the stored events between them, into one that says so.
const REFUSALS_KEPT: usize = 512;
/// Far more than a client has unacknowledged.
const REFUSALS_KEPT_FOR_EVENTS: u64 = 1 << 16;

/// Another connection has added to the agent's stream. Its next `welcome` shows it whether that was
/// a copy of itself.
const OVERTAKEN: Farewell = Farewell::new(CloseCode::TRY_LATER, "stream_overtaken");

/// What a round's connections want of their agents' ledgers. Each has a notice to be filled in.
#[derive(Default)]
pub(super) struct Wanted<'a> {
    pub(super) batches:
        Vec<(&'a ConnectionHandle, &'a Access, &'a EventBatch, &'a mut Option<Notice>)>,
    /// The streams that `hello`s have named.
    pub(super) marks: Vec<(Key<Agent>, StreamId, &'a mut Option<Notice>)>,
}

/// What a transaction will have stored and refused once it commits.
#[derive(Default)]
pub(super) struct Tally {
    /// By project.
    stored: HashMap<Key<Project>, u64>,
    /// By project and code.
    refused: HashMap<(Key<Project>, &'static str), u64>,
}

impl Tally {
    pub(super) fn add_to(self, metrics: &Metrics, activity: &Activity) {
        for (project, count) in self.stored {
            metrics.events_stored.inc_by(count);
            activity.stored(project, count);
        }
        for ((project, code), count) in self.refused {
            metrics.refusals.add(code, count);
            activity.refused(project, code, count);
        }
    }
}

/// What is new in a round's batches, with the ledgers as they are after it.
pub(super) struct Taken {
    ledgers: HashMap<Key<Agent>, Ledger>,
    writer: Writer,
}

/// Takes what is new in each batch, and fills in the notices. `stored` has the ledgers that exist.
pub(super) async fn take(
    tx: &Tx,
    mut stored: HashMap<Key<Agent>, Ledger>,
    Wanted { batches, marks }: Wanted<'_>,
) -> Result<Taken> {
    let streams = batches.iter().map(|(_, access, batch, _)| (access.agent, batch.stream));
    let others = streams
        .chain(marks.iter().map(|(agent, stream, _)| (*agent, *stream)))
        .filter(|(agent, stream)| stored.get(agent).is_some_and(|it| it.mark.stream != *stream));
    let parked = tx.parked_marks(others.collect()).await?.into_iter();
    let mut parked: HashMap<_, _> =
        parked.map(|(agent, mark)| ((agent, mark.stream), mark)).collect();

    let (mut ledgers, mut left) = (HashMap::new(), HashMap::new());
    let mut writer = Writer { runs: Vec::new(), tally: Tally::default(), now: Timestamp::now() };
    for (connection, access, batch, notice) in batches {
        if connection.is_fenced() {
            continue;
        }
        let (agent, stream) = (access.agent, batch.stream);
        let ledger =
            ledgers.entry(agent).or_insert_with(|| stored.remove(&agent).unwrap_or_default());
        if ledger.switches == 0 {
            (ledger.mark.stream, ledger.switches) = (stream, 1);
        } else if ledger.mark.stream != stream {
            let mark = left.remove(&(agent, stream)).map(|(_, mark, _)| mark);
            let unparked =
                || parked.remove(&(agent, stream)).inspect(|_| tx.unpark_mark(agent, stream));
            let mark = mark.or_else(unparked).unwrap_or(Mark { stream, ..Mark::default() });
            let old = std::mem::replace(&mut ledger.mark, mark);
            ledger.switches += 1;
            left.insert((agent, old.stream), (agent, old, ledger.switches));
        }
        if is_overtaken(&ledger.mark, batch) {
            connection.fence(OVERTAKEN);
        } else {
            *notice = Some(Notice::Stored(writer.take(connection, access, ledger, batch)));
        }
    }
    for (agent, stream, notice) in marks {
        let latest = ledgers.get(&agent).or(stored.get(&agent)).map(|ledger| &ledger.mark);
        let mark = latest.filter(|mark| mark.stream == stream);
        let mark = mark.or(left.get(&(agent, stream)).map(|(_, mark, _)| mark));
        let mark = mark.or(parked.get(&(agent, stream)));
        if let Some(Notice::Admitted(admission)) = notice {
            admission.last = mark.map(|mark| (mark.through, mark.check));
        }
    }
    tx.park_marks(left.into_values().collect());
    Ok(Taken { ledgers, writer })
}

/// Whether some of `batch` would be skipped as stored, though nothing shows that it is.
fn is_overtaken(mark: &Mark, batch: &EventBatch) -> bool {
    let skipped_through = batch.last().min(mark.through);
    batch.vouched.is_some_and(|vouched| skipped_through > vouched.max(batch.first - 1))
        && mark.check.is_some_and(|check| batch.check(mark.through) != Some(check))
}

impl Taken {
    /// Call it last, since numbering events keeps other nodes waiting until the commit.
    pub(super) fn write(self, tx: &mut Tx) -> Tally {
        let Writer { runs, mut tally, .. } = self.writer;
        runs.iter()
            .for_each(|run| *tally.stored.entry(run.project).or_default() += run.count as u64);
        tally.stored.keys().for_each(|project| tx.signal(Signal::Events(*project)));
        tx.put_ledgers(self.ledgers);
        tx.append_events(runs);
        tally
    }
}

struct Writer {
    runs: Vec<Run>,
    tally: Tally,
    now: Timestamp,
}

impl Writer {
    fn take(
        &mut self,
        connection: &ConnectionHandle,
        access: &Access,
        ledger: &mut Ledger,
        batch: &EventBatch,
    ) -> Receipt {
        ledger.usage.advance(self.now);
        let (last, mut new) = (batch.last(), 0);
        let (is_new_stream, runs_refused) = (ledger.mark.through == 0, ledger.mark.refusals.len());
        let mut checked: Option<(&[u8], Result<&str, RefusalReason>)> = None;
        for (number, (name, time_ms, data)) in (batch.first..).zip(batch.events()) {
            if number <= ledger.mark.through {
                continue;
            }
            new += 1;
            let verdict = match checked {
                Some((previous, verdict)) if previous == name => verdict,
                _ => checked.insert((name, check_name(&access.policy, name))).1,
            };
            let bytes = (name.len() + data.len()) as u64;
            match verdict {
                Ok(name) if ledger.usage.take(&access.policy, bytes) => {
                    self.append(connection, name, time_ms, data);
                }
                Ok(_) => {
                    self.refuse(access, &mut ledger.mark, number, RefusalReason::LimitExceeded)
                }
                Err(why) => self.refuse(access, &mut ledger.mark, number, why),
            }
            ledger.mark.through = number;
        }

        let mark = &mut ledger.mark;
        if new > 0 {
            mark.check = batch.check(last);
        }
        let cost = STREAM_COST * is_new_stream.into()
            + REFUSAL_COST * (mark.refusals.len() - runs_refused) as u32
            + access
                .policy
                .events_per_second
                .map_or(Duration::ZERO, |rate| Duration::from_secs(new) / rate.max(1));
        let refusals = mark.refusals.iter().filter_map(|refusal| {
            let (first, last) = (refusal.first.max(batch.first), refusal.last.min(last));
            (first <= last).then_some(Refusal { first, last, why: refusal.why })
        });
        let refusals = refusals.collect();
        mark.refusals.retain(|refusal| mark.through - refusal.last < REFUSALS_KEPT_FOR_EVENTS);
        if let excess @ 1.. = mark.refusals.len().saturating_sub(REFUSALS_KEPT) {
            let (first, last) = (mark.refusals[0].first, mark.refusals[excess].last);
            mark.refusals
                .splice(..=excess, [Refusal { first, last, why: RefusalReason::OutcomeUnknown }]);
        }

        // An empty batch settles nothing, and may start anywhere.
        let through = last.min(mark.through);
        Receipt { stream: batch.stream, through, refusals, pause: ledger.pace(cost, self.now) }
    }

    fn append(&mut self, connection: &ConnectionHandle, name: &str, time_ms: u64, data: &[u8]) {
        let is_its = |run: &Run| {
            run.agent == connection.agent
                && run.origin.as_ref().is_some_and(|it| it.id == connection.id())
        };
        match self.runs.last_mut() {
            Some(run) if is_its(run) && run.name == name && run.has_room(data) => {
                run.push(time_ms, data);
            }
            _ => {
                let mut run = Run {
                    last: 0,
                    count: 0,
                    project: connection.project,
                    agent: connection.agent,
                    origin: Some(connection.origin()),
                    name: name.to_owned(),
                    received_at: self.now,
                    items: Vec::new(),
                };
                run.push(time_ms, data);
                self.runs.push(run);
            }
        }
    }

    fn refuse(&mut self, access: &Access, mark: &mut Mark, number: u64, why: RefusalReason) {
        *self.tally.refused.entry((access.project, why.describe().0)).or_default() += 1;
        match mark.refusals.last_mut() {
            Some(range) if range.why == why && range.last + 1 == number => range.last = number,
            _ => mark.refusals.push(Refusal { first: number, last: number, why }),
        }
    }
}

fn check_name<'a>(policy: &Policy, name: &'a [u8]) -> Result<&'a str, RefusalReason> {
    match str::from_utf8(name).ok().filter(|name| is_valid_name(name)) {
        None => Err(RefusalReason::InvalidName),
        Some(name) if !policy.allows_event(name) => Err(RefusalReason::EventNotAllowed),
        Some(name) => Ok(name),
    }
}
