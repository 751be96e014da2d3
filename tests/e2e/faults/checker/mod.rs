//! Holds a history against the promises. It sees nothing but the history, and never the time.

mod absences;
mod batches;
mod commands;
mod credentials;
mod cutoffs;
mod events;
mod jobs;
mod output;
mod summary;
mod tests;
mod window;

use std::{collections::BTreeMap, fmt, fs, path::Path};

pub use summary::Summary;

use super::history::Entry;

const EXAMPLES_SHOWN: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Promise {
    TokenAlone,
    Authentic,
    Fence,
    Durable,
    Once,
    Spooled,
    Ordered,
    Cursor,
    RunsOnce,
    Runs,
    TrueState,
    Window,
    Stopped,
    Budget,
    Counts,
    BatchEnds,
    Output,
    Outage,
    NoCrash,
}

impl fmt::Display for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TokenAlone => "a token alone is worthless",
            Self::Authentic => "only what was sent arrives",
            Self::Fence => "nothing passes after a freeze or revocation",
            Self::Durable => "an acknowledged event is stored",
            Self::Once => "an event is stored once",
            Self::Spooled => "a spooled event outlives its process",
            Self::Ordered => "a process's events are stored in order",
            Self::Cursor => "a reader with a cursor skips nothing",
            Self::RunsOnce => "a command runs once unless it asks for retries",
            Self::Runs => "a command runs if its agent is there to run it",
            Self::TrueState => "a command ends in a state that is true",
            Self::Window => "a rollout stays within its window",
            Self::Stopped => "a stopped rollout starts nothing more",
            Self::Budget => "a rollout over its budget halts",
            Self::Counts => "a batch's counts are those of its commands",
            Self::BatchEnds => "every batch gets to an end",
            Self::Output => "output is stored as it was written",
            Self::Outage => "an outage locks nobody out",
            Self::NoCrash => "no fault crashes an agent",
        })
    }
}

/// The promises that were broken, each with its evidence.
#[derive(Default)]
pub struct Broken(BTreeMap<Promise, Vec<String>>);

impl Broken {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn add(&mut self, promise: Promise, evidence: String) {
        self.0.entry(promise).or_default().push(evidence);
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (promise, evidence) in &self.0 {
            writeln!(f, "BROKEN: {promise} ({} found)", evidence.len())?;
            evidence.iter().take(EXAMPLES_SHOWN).try_for_each(|line| writeln!(f, "    {line}"))?;
        }
        Ok(())
    }
}

pub fn load(path: &Path) -> Vec<Entry> {
    let text = fs::read_to_string(path).expect("the history");
    let entries = text.lines().filter_map(|line| match serde_json::from_str(line) {
        Ok(entry) => Some(entry),
        // Torn by SIGKILL, which is the same as being killed just before the write.
        Err(error) if error.is_eof() => None,
        Err(error) => panic!("{error} in the history's line {line}"),
    });
    entries.collect()
}

pub fn check(history: &[Entry]) -> Broken {
    let mut broken = Broken::default();
    credentials::check(history, &mut broken);
    cutoffs::check(history, &mut broken);
    batches::check(history, &mut broken);
    if matches!(history.last(), Some(Entry::Settled)) {
        events::check(history, &mut broken);
        let jobs = jobs::Jobs::of(history, &mut broken);
        commands::check(history, &jobs, &mut broken);
        window::check(history, &jobs, &mut broken);
        output::check(history, &jobs, &mut broken);
    }
    broken
}
