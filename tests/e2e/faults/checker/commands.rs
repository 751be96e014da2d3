//! Each command's state at the end, against what its handlers did.

use std::collections::{BTreeMap, HashSet};

use super::{Broken, Promise};
use crate::faults::history::{Command, Entry, Life, Stop};

/// All that is known of one job.
#[derive(Default)]
struct Job<'a> {
    began: Vec<Life>,
    finished: Vec<(Life, bool)>,
    cancel_asked: bool,
    seen: Vec<&'a Command>,
    ended: Vec<&'a Command>,
}

pub(super) fn check(history: &[Entry], broken: &mut Broken) {
    let mut jobs = BTreeMap::<u64, Job>::new();
    let (mut agents, mut flushed) = (BTreeMap::new(), HashSet::new());
    for entry in history {
        match entry {
            Entry::Spawning { life, agent, .. } => drop(agents.insert(*life, agent)),
            Entry::Stopped { life, why: Stop::Flushed } => drop(flushed.insert(*life)),
            Entry::Began { job, intact: false, .. } => {
                broken.add(Promise::Authentic, format!("job {job} came with other arguments"));
            }
            Entry::Began { life, job, .. } => jobs.entry(*job).or_default().began.push(*life),
            Entry::Finishing { life, job, ok } => {
                jobs.entry(*job).or_default().finished.push((*life, *ok));
            }
            Entry::Cancelling { job } => jobs.entry(*job).or_default().cancel_asked = true,
            Entry::Seen(command) => jobs.entry(command.job).or_default().seen.push(command),
            Entry::Ended(command) => jobs.entry(command.job).or_default().ended.push(command),
            _ => {}
        }
    }
    for (number, job) in &jobs {
        let [command] = job.ended[..] else {
            let promise = if job.ended.is_empty() { Promise::TrueState } else { Promise::RunsOnce };
            broken.add(promise, format!("job {number} is {} commands", job.ended.len()));
            continue;
        };
        let evidence = |what: &str| {
            format!("{what}: {command:?} began in {:?}, finished in {:?}", job.began, job.finished)
        };
        if job.began.iter().any(|life| agents.get(life) != Some(&&command.agent)) {
            broken.add(Promise::Authentic, evidence("it ran on another agent"));
        }
        let processes = job.began.iter().collect::<HashSet<_>>().len();
        if job.began.len() > if command.retry { processes } else { 1 } {
            broken.add(Promise::RunsOnce, evidence("it ran again"));
        }
        if let Some(untruth) = job.untruth(command, &flushed) {
            broken.add(Promise::TrueState, evidence(untruth));
        }
    }
}

impl Job<'_> {
    fn untruth(&self, command: &Command, flushed: &HashSet<Life>) -> Option<&'static str> {
        let is_final = |seen: &Command| !["queued", "sent", "interrupted"].contains(&&*seen.state);
        if self.seen.iter().any(|seen| seen.id != command.id || is_final(seen) && *seen != command)
        {
            return Some("it changed after it had ended");
        }
        if self.began.len() > command.attempts as usize {
            return Some("it ran more often than it was sent");
        }
        let answered = |ok| {
            let by = |(life, job)| job == command.job && self.finished.contains(&(life, ok));
            command.answer.is_some_and(by)
        };
        // With retries, the state is that of one attempt, and another may have got further.
        let never_finished = self.finished.is_empty() || command.attempts > 1;
        let (holds, otherwise) = match &*command.state {
            "succeeded" => (answered(true), "no handler gave this result"),
            "failed" if command.answer.is_some() => (answered(false), "no handler gave this error"),
            "failed" => (command.attempts > 0 && never_finished, "its handler was not stopped"),
            "expired" => (command.attempts == 0, "it was sent"),
            "cancelled" => (
                command.attempts == 0 || self.cancel_asked && never_finished,
                "its handler was not cancelled",
            ),
            "interrupted" if command.attempts == 0 => (false, "it was never sent"),
            "interrupted" => (
                !self.finished.iter().any(|(life, _)| flushed.contains(life)),
                "its result was acknowledged",
            ),
            _ => (false, "it has not ended"),
        };
        (!holds).then_some(otherwise)
    }
}
