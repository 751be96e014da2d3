//! How much a run did, counted from its history.

use std::{
    collections::{BTreeMap, HashSet},
    fmt,
};

use crate::faults::history::Entry;

#[derive(Default)]
pub struct Summary<'a> {
    faults: BTreeMap<&'a str, u64>,
    commands: BTreeMap<&'a str, u64>,
    retried: u64,
    batches: BTreeMap<&'a str, u64>,
    halted: HashSet<&'a str>,
    outputs: u64,
    events: u64,
    processes: u64,
}

impl<'a> Summary<'a> {
    pub fn of(history: &'a [Entry]) -> Self {
        let mut summary = Self::default();
        for entry in history {
            match entry {
                Entry::Fault { fault, .. } => *summary.faults.entry(fault).or_default() += 1,
                Entry::Ended(command) => {
                    *summary.commands.entry(&command.state).or_default() += 1;
                    summary.retried += u64::from(command.attempts > 1);
                }
                Entry::BatchEnded(batch) => *summary.batches.entry(&batch.state).or_default() += 1,
                Entry::SeenBatch(batch) if batch.state == "halted" => {
                    summary.halted.insert(&batch.id);
                }
                Entry::Output(read) => summary.outputs += u64::from(!read.pieces.is_empty()),
                Entry::Stored(span) => summary.events += span.last - span.first + 1,
                Entry::Spawning { .. } => summary.processes += 1,
                _ => {}
            }
        }
        summary
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { faults, commands, retried, batches, halted, outputs, events, processes } = self;
        writeln!(f, "every promise held")?;
        writeln!(f, "{events} events from {processes} agent processes")?;
        let sent_again = format!(
            "commands, {retried} of them sent to a second process and {outputs} with output"
        );
        let once_halted = format!("batches, {} of them halted on the way", halted.len());
        for (counts, what) in
            [(commands, &*sent_again), (batches, &once_halted), (faults, "faults")]
        {
            writeln!(f, "{} {what}", counts.values().sum::<u64>())?;
            counts.iter().try_for_each(|(name, count)| writeln!(f, "{count:>8} {name}"))?;
        }
        Ok(())
    }
}
