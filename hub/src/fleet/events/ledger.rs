//! Storing each event once. An agent's ledger holds the high-water mark of its stream and its
//! usage, and is written in the same transaction as the events.

use std::{collections::HashMap, time::Duration};

use lanyard_protocol::{StreamId, is_valid_name};
use serde::{Deserialize, Serialize};

use super::{batch::Batch, run::Run};
use crate::{
    base::{Result, Timestamp},
    fleet::{links::Notice, policy::Policy, standing::Standing, usage::Usage},
    hub::Hub,
    signals::Signal,
    store::Tx,
};

/// Refusals are kept so that an agent which missed them is told again when it resends. Past this
/// many runs the oldest are joined, with the stored events between them, into one that says so.
const REFUSALS_KEPT: usize = 512;
/// Far more than a client has unacknowledged.
const REFUSALS_KEPT_FOR_EVENTS: u64 = 1 << 16;

/// How far behind its rate an agent may catch up at once, and how far ahead it can be in debt.
const BURST: Duration = Duration::from_secs(1);
const MAX_DEBT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Ledger {
    /// The stream that was written last. The others are parked in a table of their own.
    pub(crate) mark: Mark,
    /// How often the stream has changed.
    pub(crate) switches: i64,
    pub(crate) usage: Usage,
    /// Under a rate, when the events so far will have been paid for, in microseconds since 1970.
    pub(crate) paced_until: i64,
}

#[derive(Default)]
pub(crate) struct Mark {
    pub(crate) stream: StreamId,
    /// Every event up to this number is settled.
    pub(crate) through: u64,
    pub(crate) refusals: Vec<Refusal>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Refusal {
    pub(crate) first: u64,
    pub(crate) last: u64,
    pub(crate) why: Why,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Why {
    InvalidName,
    EventNotAllowed,
    LimitExceeded,
    OutcomeUnknown,
}

impl Why {
    /// The code and the reason.
    pub(crate) fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::InvalidName => {
                ("invalid_name", "a name takes 1 to 255 bytes and no control characters")
            }
            Self::EventNotAllowed => {
                ("event_not_allowed", "the agent's policy does not allow this name")
            }
            Self::LimitExceeded => ("limit_exceeded", "a daily or monthly quota is used up"),
            Self::OutcomeUnknown => {
                ("outcome_unknown", "it was sent before, among too many refused events to recall")
            }
        }
    }
}

/// The answer to one batch.
pub(crate) struct Receipt {
    pub(crate) stream: StreamId,
    pub(crate) through: u64,
    pub(crate) refusals: Vec<Refusal>,
    /// How long to wait before storing more, to keep to the agent's rate.
    pub(crate) pause: Duration,
}

/// What a transaction will have stored and refused once it commits.
#[derive(Default)]
pub(crate) struct Tally {
    /// By project.
    stored: HashMap<i64, u64>,
    /// By project and code.
    refused: HashMap<(i64, &'static str), u64>,
}

impl Tally {
    pub(crate) fn add_to(self, hub: &Hub) {
        for (project, count) in self.stored {
            hub.metrics().events_stored.inc_by(count);
            hub.activity().stored(project, count);
        }
        for ((project, code), count) in self.refused {
            hub.metrics().refusals.add(code, count);
            hub.activity().refused(project, code, count);
        }
    }
}

/// Stores what is new in each batch, and fills in its notice.
pub(crate) async fn store(
    tx: &mut Tx,
    batches: Vec<(&Standing, &Batch, &mut Option<Notice>)>,
) -> Result<Tally> {
    if batches.is_empty() {
        return Ok(Tally::default());
    }
    let mut ledgers = tx.ledgers(batches.iter().map(|(of, ..)| of.agent).collect()).await?;
    let mut writer = Writer { runs: Vec::new(), tally: Tally::default(), now: Timestamp::now() };
    for (standing, batch, notice) in batches {
        let ledger = ledgers.entry(standing.agent).or_default();
        if ledger.switches == 0 {
            (ledger.mark.stream, ledger.switches) = (batch.stream, 1);
        } else if ledger.mark.stream != batch.stream {
            ledger.switches += 1;
            tx.switch_stream(standing.agent, ledger, batch.stream).await?;
        }
        *notice = Some(Notice::Stored(writer.take(standing, ledger, batch)));
    }
    for run in &writer.runs {
        tx.signal(Signal::Events(run.project));
        *writer.tally.stored.entry(run.project).or_default() += run.count as u64;
    }
    tx.append_events(writer.runs).await?;
    tx.put_ledgers(ledgers).await?;
    Ok(writer.tally)
}

struct Writer {
    runs: Vec<Run>,
    tally: Tally,
    now: Timestamp,
}

impl Writer {
    fn take(&mut self, standing: &Standing, ledger: &mut Ledger, batch: &Batch) -> Receipt {
        ledger.usage.advance(self.now);
        let (mut last, mut new) = (batch.first - 1, 0);
        let mut checked: Option<(&[u8], Result<&str, Why>)> = None;
        for (number, (name, time_ms, data)) in (batch.first..).zip(batch.events()) {
            last = number;
            if number <= ledger.mark.through {
                continue;
            }
            new += 1;
            let verdict = match checked {
                Some((previous, verdict)) if previous == name => verdict,
                _ => checked.insert((name, check_name(&standing.policy, name))).1,
            };
            let bytes = (name.len() + data.len()) as u64;
            match verdict {
                Ok(name) if ledger.usage.take(&standing.policy, bytes) => {
                    self.append(standing, name, time_ms, data);
                }
                Ok(_) => self.refuse(standing, &mut ledger.mark, number, Why::LimitExceeded),
                Err(why) => self.refuse(standing, &mut ledger.mark, number, why),
            }
            ledger.mark.through = number;
        }

        let mark = &mut ledger.mark;
        let refusals = mark.refusals.iter().filter_map(|refusal| {
            let (first, last) = (refusal.first.max(batch.first), refusal.last.min(last));
            (first <= last).then_some(Refusal { first, last, why: refusal.why })
        });
        let refusals = refusals.collect();
        mark.refusals.retain(|refusal| mark.through - refusal.last < REFUSALS_KEPT_FOR_EVENTS);
        if let excess @ 1.. = mark.refusals.len().saturating_sub(REFUSALS_KEPT) {
            let (first, last) = (mark.refusals[0].first, mark.refusals[excess].last);
            mark.refusals.splice(..=excess, [Refusal { first, last, why: Why::OutcomeUnknown }]);
        }

        // An empty batch settles nothing, and may start anywhere.
        let through = last.min(mark.through);
        let pause = standing.policy.events_per_second.map(|rate| ledger.pace(new, rate, self.now));
        Receipt { stream: batch.stream, through, refusals, pause: pause.unwrap_or_default() }
    }

    fn append(&mut self, standing: &Standing, name: &str, time_ms: u64, data: &[u8]) {
        match self.runs.last_mut() {
            Some(run) if run.agent == standing.agent && run.name == name && run.has_room(data) => {
                run.push(time_ms, data);
            }
            _ => {
                let mut run = Run {
                    last: 0,
                    count: 0,
                    project: standing.project,
                    agent: standing.agent,
                    name: name.to_owned(),
                    received_at: self.now,
                    items: Vec::new(),
                };
                run.push(time_ms, data);
                self.runs.push(run);
            }
        }
    }

    fn refuse(&mut self, standing: &Standing, mark: &mut Mark, number: u64, why: Why) {
        *self.tally.refused.entry((standing.project, why.describe().0)).or_default() += 1;
        match mark.refusals.last_mut() {
            Some(range) if range.why == why && range.last + 1 == number => range.last = number,
            _ => mark.refusals.push(Refusal { first: number, last: number, why }),
        }
    }
}

fn check_name<'a>(policy: &Policy, name: &'a [u8]) -> Result<&'a str, Why> {
    match str::from_utf8(name).ok().filter(|name| is_valid_name(name)) {
        None => Err(Why::InvalidName),
        Some(name) if !policy.allows_event(name) => Err(Why::EventNotAllowed),
        Some(name) => Ok(name),
    }
}

impl Ledger {
    /// The debt is kept here so that neither a reconnect nor a second connection resets it.
    fn pace(&mut self, events: i64, per_second: u32, now: Timestamp) -> Duration {
        let micros = |time: Timestamp| time.unix_ms() * 1000;
        let cost = events * 1_000_000 / i64::from(per_second.max(1));
        self.paced_until =
            (self.paced_until.max(micros(now - BURST)) + cost).min(micros(now + MAX_DEBT));
        Duration::from_micros((self.paced_until - micros(now)).try_into().unwrap_or(0))
    }
}
