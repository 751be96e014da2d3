//! Each command's state at the end, against what its handlers did.

use std::collections::HashSet;

use super::{
    Broken, Promise,
    absences::Absences,
    jobs::{Job, Jobs, Processes},
};
use crate::faults::history::{Command, Entry, Life};

pub(super) fn check(history: &[Entry], jobs: &Jobs, broken: &mut Broken) {
    let (absences, processes) = (Absences::of(history), &jobs.processes);
    for (number, job) in &jobs.by_number {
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
        if !job.pooled && job.began.iter().any(|life| processes[life].agent != command.agent) {
            broken.add(Promise::Authentic, evidence("it ran on another agent"));
        }
        let runs = job.known_runs(processes);
        let allowed = match command.retry {
            false => 1,
            true if job.may_have_moved(command) => runs.len(),
            true => runs.iter().collect::<HashSet<_>>().len(),
        };
        if runs.len() > allowed {
            broken.add(Promise::RunsOnce, evidence("it ran again"));
        }
        if let Some(untruth) = job.untruth(command, runs.len(), jobs, &absences) {
            broken.add(Promise::TrueState, evidence(untruth));
        }
        if job.began.is_empty() && !job.had_cause_not_to_run(command, &absences) {
            broken.add(Promise::Runs, evidence("it never ran"));
        }
    }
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
        jobs: &Jobs,
        absences: &Absences,
    ) -> Option<&'static str> {
        let processes = &jobs.processes;
        let is_final =
            |seen: &Command| !["held", "queued", "sent", "interrupted"].contains(&&*seen.state);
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
        let never_finished =
            self.finished.is_empty() || command.attempts > 1 || jobs.was_copied(self);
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
                    || absences.was_revoked(&command.agent, usize::MAX)
                    || self.may_have_moved(command),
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
            "cancelled" => self.cancel_asked || revoked && !self.pooled,
            "failed" => absences.is_released(&command.agent),
            "interrupted" => {
                self.limits.short_timeout
                    || revoked
                    || self.may_have_moved(command) && (self.limits.short_ttl || self.cancel_asked)
                    || absences.lost_a_process(&command.agent, &open)
            }
            // These are untrue, which says more.
            _ => true,
        }
    }
}
