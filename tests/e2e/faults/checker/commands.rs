//! Each command's state at the end, against what its handlers did.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Broken, Promise, absences::Absences};
use crate::faults::history::{Command, Entry, Life, Limits, Stop};

/// All that is known of one job. Moments are places in the history.
#[derive(Default)]
struct Job<'a> {
    sending: usize,
    limits: Limits,
    began: Vec<Life>,
    /// Each with whether it succeeded, and how many handlers its process had finished by then.
    finished: Vec<(Life, bool, u64)>,
    cancel_asked: bool,
    seen: Vec<(usize, &'a Command)>,
    ended: Vec<&'a Command>,
}

/// All that is known of one process.
#[derive(Default)]
struct Process<'a> {
    agent: &'a str,
    results: u64,
    /// So many of its first results cannot be lost any more.
    safe_results: u64,
    /// For a copy that a revert undid: the moments of the snapshot and of the revert.
    undone: Option<(usize, usize)>,
    /// The moments at which it was copied.
    snapshots: Vec<usize>,
}

type Processes<'a> = HashMap<Life, Process<'a>>;

pub(super) fn check(history: &[Entry], broken: &mut Broken) {
    let (jobs, processes) = gather(history, broken);
    let absences = Absences::of(history);
    for (number, job) in &jobs {
        let command = match job.ended[..] {
            [command] => command,
            // It was turned down, because its agent had been revoked.
            [] if job.seen.is_empty() && job.began.is_empty() => continue,
            ref all => {
                let promise = if all.is_empty() { Promise::TrueState } else { Promise::RunsOnce };
                broken.add(promise, format!("job {number} is {} commands", all.len()));
                continue;
            }
        };
        let evidence = |what: &str| {
            format!("{what}: {command:?} began in {:?}, finished in {:?}", job.began, job.finished)
        };
        if job.began.iter().any(|life| processes[life].agent != command.agent) {
            broken.add(Promise::Authentic, evidence("it ran on another agent"));
        }
        let runs = job.known_runs(&processes);
        if runs.len() > if command.retry { runs.iter().collect::<HashSet<_>>().len() } else { 1 } {
            broken.add(Promise::RunsOnce, evidence("it ran again"));
        }
        if let Some(untruth) = job.untruth(command, runs.len(), &processes, &absences) {
            broken.add(Promise::TrueState, evidence(untruth));
        }
        if job.began.is_empty() && !job.had_cause_not_to_run(command, &absences) {
            broken.add(Promise::Runs, evidence("it never ran"));
        }
    }
}

fn gather<'a>(
    history: &'a [Entry],
    broken: &mut Broken,
) -> (BTreeMap<u64, Job<'a>>, Processes<'a>) {
    let (mut jobs, mut processes) = (BTreeMap::<u64, Job>::new(), Processes::new());
    for (now, entry) in history.iter().enumerate() {
        match entry {
            Entry::Spawning { life, agent, .. } => {
                processes.entry(*life).or_default().agent = agent
            }
            Entry::Forking { life, copy } => {
                let original = processes.entry(*life).or_default();
                original.snapshots.push(now);
                let (agent, undone) = (original.agent, Some((now, usize::MAX)));
                processes.insert(*copy, Process { agent, undone, ..Process::default() });
            }
            Entry::Reverted { copy, .. } => {
                processes.entry(*copy).or_default().undone.iter_mut().for_each(|it| it.1 = now);
            }
            Entry::Aged(aged) => {
                processes.entry(aged.life).or_default().safe_results = aged.results
            }
            Entry::Stopped { life, why: Stop::Flushed } => {
                processes.entry(*life).or_default().safe_results = u64::MAX;
            }
            Entry::Sending { job, limits } => {
                jobs.insert(*job, Job { sending: now, limits: *limits, ..Job::default() });
            }
            Entry::Began { job, intact: false, .. } => {
                broken.add(Promise::Authentic, format!("job {job} came with other arguments"));
            }
            Entry::Began { life, job, .. } => jobs.entry(*job).or_default().began.push(*life),
            Entry::Finishing { life, job, ok } => {
                let process = processes.entry(*life).or_default();
                process.results += 1;
                jobs.entry(*job).or_default().finished.push((*life, *ok, process.results));
            }
            Entry::Cancelling { job } => jobs.entry(*job).or_default().cancel_asked = true,
            Entry::Seen(command) => jobs.entry(command.job).or_default().seen.push((now, command)),
            Entry::Ended(command) => jobs.entry(command.job).or_default().ended.push(command),
            _ => {}
        }
    }
    (jobs, processes)
}

impl Job<'_> {
    /// A run that a revert undid counts only if the hub had heard of its start by then, and the
    /// command cannot have been in the snapshot already.
    fn known_runs(&self, processes: &Processes) -> Vec<Life> {
        let is_known = |life: &Life| {
            processes[life].undone.is_none_or(|(snapshot, revert)| {
                self.was_seen_started_before(revert) && snapshot < self.sending
            })
        };
        self.began.iter().copied().filter(is_known).collect()
    }

    fn was_seen_started_before(&self, moment: usize) -> bool {
        self.seen.iter().any(|(when, seen)| seen.started && *when < moment)
    }

    /// It never began, or only in copies that a revert undid before the hub had heard of it.
    fn passes_for_unstarted(&self, processes: &Processes) -> bool {
        self.began.iter().all(|life| {
            processes[life].undone.is_some_and(|(_, revert)| !self.was_seen_started_before(revert))
        })
    }

    fn untruth(
        &self,
        command: &Command,
        known_runs: usize,
        processes: &Processes,
        absences: &Absences,
    ) -> Option<&'static str> {
        let is_final = |seen: &Command| !["queued", "sent", "interrupted"].contains(&&*seen.state);
        let differs = |seen: &Command| seen.id != command.id || is_final(seen) && seen != command;
        if self.seen.iter().any(|(_, seen)| differs(seen)) {
            return Some("it changed after it had ended");
        }
        if known_runs > command.attempts as usize {
            return Some("it ran more often than it was sent");
        }
        let answered = |ok| {
            let gave = |life| self.finished.iter().any(|it| (it.0, it.1) == (life, ok));
            command.answer.is_some_and(|(life, job)| job == command.job && gave(life))
        };
        // The state is that of one attempt, or of one side of a revert. Another may have got further.
        let copied = |life| {
            let process: &Process = &processes[life];
            process.undone.is_some() || process.snapshots.iter().any(|when| self.sending < *when)
        };
        let never_finished =
            self.finished.is_empty() || command.attempts > 1 || self.began.iter().any(copied);
        let is_safe = |(life, _, place): &(Life, bool, u64)| {
            processes[life].undone.is_none() && *place <= processes[life].safe_results
        };
        let (holds, otherwise) = match &*command.state {
            "succeeded" => (answered(true), "no handler gave this result"),
            "failed" if command.answer.is_some() => (answered(false), "no handler gave this error"),
            "failed" => (command.attempts > 0 && never_finished, "its handler was not stopped"),
            "expired" => (self.passes_for_unstarted(processes), "it ran"),
            "cancelled" => (
                self.passes_for_unstarted(processes) || self.cancel_asked && never_finished,
                "its handler was not cancelled",
            ),
            "interrupted" if command.attempts == 0 => (false, "it was never sent"),
            "interrupted" => (
                !self.finished.iter().any(is_safe)
                    || absences.was_revoked(&command.agent, usize::MAX),
                "its result was acknowledged or synced",
            ),
            _ => (false, "it has not ended"),
        };
        (!holds).then_some(otherwise)
    }

    fn had_cause_not_to_run(&self, command: &Command, absences: &Absences) -> bool {
        let seen_ended = self.seen.iter().find(|(_, seen)| seen.state == command.state);
        let open = self.sending..seen_ended.map_or(usize::MAX, |(when, _)| *when);
        let revoked = absences.was_revoked(&command.agent, open.end);
        match &*command.state {
            "expired" => self.limits.short_ttl,
            "cancelled" => self.cancel_asked || revoked,
            "failed" => absences.is_released(&command.agent),
            "interrupted" => {
                self.limits.short_timeout
                    || revoked
                    || absences.lost_a_process(&command.agent, &open)
            }
            // These are untrue, which says more.
            _ => true,
        }
    }
}
