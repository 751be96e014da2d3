//! The log at the end, against what the agents emitted and were told, and what the reader saw.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    ops::RangeInclusive,
};

use super::{Broken, Promise};
use crate::faults::history::{Entry, Life, Span, Stop};

/// How far one process got.
#[derive(Default)]
struct Emitter<'a> {
    agent: &'a str,
    attempted: u64,
    spooled: u64,
    acknowledged: u64,
    /// It has had the time to sync these.
    aged: u64,
    /// The power was cut before its later events had to be synced. Any of them may be missing.
    cut_short: bool,
    /// It was a copy, whose spool a revert has undone.
    undone: bool,
    /// For each snapshot of it: the events that were unacknowledged then, and the copy.
    snapshots: Vec<(RangeInclusive<u64>, Life)>,
    stored: Vec<&'a Span>,
}

pub(super) fn check(history: &[Entry], broken: &mut Broken) {
    let mut emitters = BTreeMap::<Life, Emitter>::new();
    let (mut revoked, mut read, mut stored) = (HashSet::new(), Vec::new(), Vec::new());
    // Each agent's processes whose events may not all be synced, in order.
    let mut unsynced = HashMap::<&str, Vec<Life>>::new();
    for entry in history {
        match entry {
            Entry::Spawning { life, agent, .. } => {
                emitters.entry(*life).or_default().agent = agent;
                unsynced.entry(agent).or_default().push(*life);
            }
            Entry::Forking { life, copy } => {
                let original = emitters.entry(*life).or_default();
                original.snapshots.push((original.acknowledged + 1..=original.attempted, *copy));
                let agent = original.agent;
                emitters.insert(*copy, Emitter { agent, undone: true, ..Emitter::default() });
            }
            Entry::Aged(aged) if !emitters[&aged.life].undone => {
                let emitter = emitters.entry(aged.life).or_default();
                emitter.aged = aged.events;
                // It has also had the time to sync what it found in the spool.
                unsynced.entry(emitter.agent).or_default().retain(|life| *life >= aged.life);
            }
            Entry::Stopped { life, why: Stop::Flushed | Stop::Unflushed }
                if !emitters[life].undone =>
            {
                unsynced.remove(emitters[life].agent);
            }
            Entry::PowerCut { agent } => {
                for life in unsynced.remove(&**agent).unwrap_or_default() {
                    emitters.entry(life).or_default().cut_short = true;
                }
            }
            Entry::Emitting { life, through } => {
                emitters.entry(*life).or_default().attempted = *through;
            }
            Entry::Emitted { life, through } => {
                emitters.entry(*life).or_default().spooled = *through
            }
            Entry::Acknowledged { life, through } => {
                // A reverted process hears again of events from before its snapshot.
                let emitter = emitters.entry(*life).or_default();
                emitter.acknowledged = emitter.acknowledged.max(*through);
            }
            Entry::Revoking { agent } => drop(revoked.insert(&**agent)),
            Entry::Read(span) => read.push(span),
            Entry::Stored(span) => {
                emitters.entry(span.life).or_default().stored.push(span);
                stored.push(span);
            }
            _ => {}
        }
    }
    for (life, emitter) in &emitters {
        emitter.check(*life, revoked.contains(emitter.agent), &emitters, broken);
    }

    let (mut read, mut stored) = (each(&read), each(&stored));
    for place in 1.. {
        match (read.next(), stored.next()) {
            (None, None) => break,
            (read, stored) if read == stored => {}
            (read, stored) => {
                let evidence =
                    format!("at place {place} it read {read:?} and the log has {stored:?}");
                return broken.add(Promise::Cursor, evidence);
            }
        }
    }
}

fn each<'a>(spans: &'a [&Span]) -> impl Iterator<Item = (Life, u64)> + 'a {
    spans.iter().flat_map(|span| (span.first..=span.last).map(|number| (span.life, number)))
}

impl Emitter<'_> {
    fn check(&self, life: Life, revoked: bool, all: &BTreeMap<Life, Self>, broken: &mut Broken) {
        let mut copies = vec![0u32; self.attempted as usize + 1];
        let mut highest = 0;
        for span in &self.stored {
            if !span.intact || span.agent != self.agent || span.last > self.attempted {
                broken.add(Promise::Authentic, format!("nobody emitted {span:?}"));
                continue;
            }
            if span.first < highest && copies[span.first as usize] == 0 {
                broken.add(Promise::Ordered, format!("{span:?} comes after event {highest}"));
            }
            highest = highest.max(span.last);
            (span.first..=span.last).for_each(|number| copies[number as usize] += 1);
        }

        self.allow_for_snapshots(&mut copies, all);

        // These spools are never delivered, but what did arrive has no holes.
        let due = if revoked || self.undone { highest } else { self.spooled.max(highest) };
        let due = if self.cut_short { due.min(self.aged) } else { due };
        let rules = [
            (Promise::Once, 1..=self.attempted, 2..=u32::MAX, "stored more than once"),
            (Promise::Durable, 1..=self.acknowledged, 0..=0, "acknowledged and missing"),
            (Promise::Spooled, self.acknowledged + 1..=due, 0..=0, "spooled and missing"),
        ];
        for (promise, numbers, wrong, what) in rules {
            let mut found = numbers.filter(|number| wrong.contains(&copies[*number as usize]));
            if let Some(first) = found.next() {
                let more = found.count();
                broken
                    .add(promise, format!("process {life}: event {first} and {more} more {what}"));
            }
        }
    }

    /// Sets right the counts that docs/sdk.md says a revert can spoil, and no others.
    fn allow_for_snapshots(&self, copies: &mut [u32], all: &BTreeMap<Life, Self>) {
        for (pending, copy) in &self.snapshots {
            // Both lives may have delivered these.
            for number in pending.clone() {
                copies[number as usize] -= u32::from(copies[number as usize] > 1);
            }
            // It ended before it could find out that its copy had used the next numbers.
            if self.acknowledged <= *pending.end() {
                let taken = copies.iter_mut().skip(*pending.end() as usize + 1);
                taken.take(all[copy].attempted as usize).for_each(|it| *it = (*it).max(1));
            }
        }
    }
}
