//! What the test and its agents say to each other. Each payload carries text that follows from its
//! number, so damage shows. The agents in `sdks/*/tests` repeat these rules.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::history::Life;

/// How many commands an agent runs at once.
pub const SLOTS: usize = 4;
/// The SDK syncs a spooled event "about a second later". It is held to twice that.
pub const AGE: Duration = Duration::from_secs(2);
/// What an agent prints, before the copy's number.
pub const SNAPSHOT_TAKEN: &str = "running as copy";
pub const REVERTED: &str = "back from copy";

/// One line of an agent's standard input.
#[derive(Serialize, Deserialize)]
pub enum Order {
    Emit(u64),
    /// Shut down, with this many milliseconds of grace.
    Stop(u64),
    /// Take a snapshot of the machine, and go on under this number.
    Snapshot(Life),
    Revert,
}

/// An event's data.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Sample(pub Life, pub u64, pub String);

impl Sample {
    pub fn new(life: Life, number: u64) -> Self {
        Self(life, number, filler(number))
    }

    /// The hub starts a row where the name changes.
    pub fn name(&self) -> &'static str {
        if self.1.is_multiple_of(97) { "rare" } else { "usual" }
    }
}

/// A command's arguments.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub number: u64,
    pub takes_ms: u64,
    pub succeeds: bool,
    pub filler: String,
    /// How many lines of output it writes meanwhile.
    pub lines: u64,
    /// Only in a rollout: about so many of every eight commands fail.
    pub failing_eighths: Option<u64>,
}

impl Job {
    /// A rollout's commands share their arguments, so each takes its number from its id.
    pub fn number_for(&self, command: &str) -> u64 {
        if self.failing_eighths.is_none() {
            return self.number;
        }
        let digest = Sha256::digest(command);
        u64::from_be_bytes(*digest.first_chunk().expect("32 bytes")) >> 16 | 1 << 48
    }
}

/// A line of a job's output, and whether it goes to standard error. Now and then one fills what a
/// connection may leave unacknowledged.
pub fn line(job: u64, index: u64) -> (bool, String) {
    let text = format!("{job:x}:{index} ");
    let is_long = job.is_multiple_of(29) && index == 1;
    let times = if is_long { (150 << 10) / text.len() } else { 1 };
    ((job + index).is_multiple_of(3), text.repeat(times) + "\n")
}

/// Mostly a few bytes, and now and then more than the proxy reads at once.
pub fn filler(number: u64) -> String {
    format!("{number:x}.").repeat(if number.is_multiple_of(2003) { 8000 } else { 1 })
}
