//! When an agent was not there to run a command that the hub may have given it.

use std::{collections::HashMap, ops::Range};

use crate::faults::history::{Entry, Life, Stop};

/// Moments are places in the history.
#[derive(Default)]
pub(super) struct Absences<'a>(HashMap<&'a str, Agent>);

#[derive(Default)]
struct Agent {
    released: bool,
    revoking: Option<usize>,
    /// From the loss of a process until the next was online. The hub may have sent commands to the
    /// lost one until then, and cannot know whether they started.
    losses: Vec<Range<usize>>,
    latest: Option<Process>,
}

#[derive(Default)]
struct Process {
    online: bool,
    /// It has been online ever since the other faults paused.
    calm: bool,
    /// It has shut down while it was calm, so it could tell the hub what it had not started.
    left_in_order: bool,
}

impl<'a> Absences<'a> {
    pub(super) fn of(history: &'a [Entry]) -> Self {
        let mut all = HashMap::<&str, Agent>::new();
        let (mut lives, mut slots) = (HashMap::<Life, &str>::new(), HashMap::new());
        for (now, entry) in history.iter().enumerate() {
            let name = match entry {
                Entry::Spawning { life, agent, slot, .. } => {
                    lives.insert(*life, agent);
                    slots.insert(*slot, &**agent);
                    agent
                }
                Entry::Forking { life, copy } => {
                    lives.insert(*copy, lives[life]);
                    continue;
                }
                Entry::Online { life }
                | Entry::Offline { life }
                | Entry::Stopped { life, .. }
                | Entry::Reverted { life, .. } => lives[life],
                Entry::Calm { slot } => slots[slot],
                Entry::Revoking { agent } => agent,
                _ => continue,
            };
            all.entry(name).or_default().note(entry, now);
        }
        Self(all)
    }

    /// The release's agent fails a command that it cannot start.
    pub(super) fn is_released(&self, agent: &str) -> bool {
        self.0.get(agent).is_some_and(|agent| agent.released)
    }

    pub(super) fn was_revoked(&self, agent: &str, before: usize) -> bool {
        self.0.get(agent).and_then(|agent| agent.revoking).is_some_and(|when| when < before)
    }

    pub(super) fn lost_a_process(&self, agent: &str, during: &Range<usize>) -> bool {
        let overlaps = |loss: &Range<usize>| loss.start < during.end && during.start < loss.end;
        self.0.get(agent).is_some_and(|agent| agent.losses.iter().any(overlaps))
    }
}

impl Agent {
    fn note(&mut self, entry: &Entry, now: usize) {
        match (entry, &mut self.latest) {
            (Entry::Revoking { .. }, _) => self.revoking = Some(now),
            (Entry::Spawning { released, .. }, latest) => {
                self.released = *released;
                let earlier = latest.replace(Process::default());
                if earlier.is_some_and(|earlier| *released || !earlier.left_in_order) {
                    self.losses.push(now..usize::MAX);
                }
            }
            (Entry::Reverted { .. }, Some(process)) => {
                *process = Process::default();
                self.losses.push(now..usize::MAX);
            }
            (Entry::Online { .. }, Some(process)) => {
                // Twice in a row, it was offline in between, too briefly for that to be recorded.
                (process.online, process.calm) = (true, false);
                self.losses.iter_mut().for_each(|loss| loss.end = loss.end.min(now));
            }
            (Entry::Offline { .. }, Some(process)) => *process = Process::default(),
            (Entry::Calm { .. }, Some(process)) => process.calm = process.online,
            (Entry::Stopped { why: Stop::Flushed | Stop::Unflushed, .. }, Some(process)) => {
                process.left_in_order = process.calm;
            }
            _ => {}
        }
    }
}
