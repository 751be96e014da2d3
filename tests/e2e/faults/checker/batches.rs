//! What the hub said of each batch, against the rules that it was given and what was asked of it.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Broken, Promise};
use crate::faults::history::{Batch, Command, Entry, Limits, Rules, Steer};

#[derive(Clone, Copy)]
struct Launch {
    limits: Limits,
    /// `None` for a pool's job.
    rules: Option<Rules>,
    clock_changes: u32,
}

/// What is known of one batch so far.
#[derive(Default)]
struct Course<'a> {
    resumed: bool,
    cancel_asked: bool,
    /// The most failures that it had at a resume, which starts its budget afresh.
    forgiven: u64,
    /// That number may be out of date.
    resuming: bool,
    /// While it is known to be stopped: how often each command had been sent by then.
    stopped: Option<HashMap<&'a str, u32>>,
    last_sent_at: Option<i64>,
    /// Its commands, once everything has settled.
    ended: Vec<&'a Command>,
}

pub(super) fn check(history: &[Entry], broken: &mut Broken) {
    let (mut launches, mut courses) = (BTreeMap::new(), HashMap::<&str, Course>::new());
    let (mut clock_changes, mut origins) = (0, HashSet::new());
    for entry in history {
        match entry {
            Entry::ClockJumping | Entry::ClockRestored => clock_changes += 1,
            &Entry::Launching { launch, limits, rules } => {
                launches.insert(launch, Launch { limits, rules, clock_changes });
            }
            Entry::Steering { batch, steer } => courses.entry(batch).or_default().steer(*steer),
            Entry::Members { batch, commands } => {
                commands
                    .iter()
                    .for_each(|it| courses.entry(batch).or_default().note_command(it, broken));
            }
            Entry::Ended(command @ Command { batch: Some(batch), .. }) => {
                let course = courses.entry(batch).or_default();
                course.note_command(command, broken);
                course.ended.push(command);
            }
            Entry::SeenBatch(batch) | Entry::Resumed(batch) | Entry::BatchEnded(batch) => {
                let (course, launch) =
                    (courses.entry(&batch.id).or_default(), launches[&batch.launch]);
                if matches!(entry, Entry::Resumed(_)) {
                    course.forgiven = course.forgiven.max(batch.failures());
                    course.resuming = false;
                }
                // A node whose wall clock is wrong counts on by itself, a little off the others.
                let one_clock = launch.clock_changes == clock_changes && clock_changes % 2 == 0;
                course.note_batch(batch, launch.rules.unwrap_or_default(), one_clock, broken);
                if matches!(entry, Entry::BatchEnded(_)) {
                    course.close(batch, launch, broken);
                    if !origins.insert((batch.launch, batch.retry_of.as_deref())) {
                        broken.add(Promise::RunsOnce, format!("one request also made {batch:?}"));
                    }
                }
            }
            Entry::Settled => {
                for launch in launches.keys().filter(|it| !origins.contains(&(**it, None))) {
                    broken.add(Promise::BatchEnds, format!("the batch of job {launch} is gone"));
                }
            }
            _ => {}
        }
    }
}

impl<'a> Course<'a> {
    fn steer(&mut self, steer: Steer) {
        match steer {
            Steer::Resume => (self.resumed, self.resuming, self.stopped) = (true, true, None),
            Steer::Cancel => self.cancel_asked = true,
            Steer::Pause | Steer::Retry => {}
        }
    }

    fn note_command(&mut self, command: &'a Command, broken: &mut Broken) {
        self.last_sent_at = self.last_sent_at.max(command.sent_at);
        let earlier = self.stopped.as_mut().and_then(|it| it.insert(&command.id, command.attempts));
        if earlier.is_some_and(|attempts| attempts < command.attempts) {
            broken.add(Promise::Stopped, format!("it was sent meanwhile: {command:?}"));
        }
    }

    fn note_batch(&mut self, batch: &Batch, rules: Rules, one_clock: bool, broken: &mut Broken) {
        let mut expect = |holds: bool, promise, otherwise: &str| {
            if !holds {
                broken.add(promise, format!("{otherwise}: {batch:?} under {rules:?}"));
            }
        };
        let sum = batch.counts.values().sum::<u64>();
        expect(sum == batch.total, Promise::Counts, "they do not add up");

        let canary =
            rules.canary.filter(|count| batch.count("succeeded") < *count && !self.resumed);
        let window = canary.into_iter().chain(rules.at_once).min();
        expect(
            window.is_none_or(|it| batch.count("sent") <= it),
            Promise::Window,
            "too many are sent",
        );

        let budget = if canary.is_some() { Some(0) } else { rules.max_failures };
        let allowed = budget.filter(|_| !self.resuming).map(|budget| budget + self.forgiven);
        // One that was paused may finish without a halt.
        let ran_through = batch.state == "finished" && self.stopped.is_none();
        let is_over = allowed.is_some_and(|allowed| batch.failures() > allowed);
        expect(!(ran_through && is_over), Promise::Budget, "it has not halted");
        // The halt may come a moment after the failure, but only what was under way can fail too.
        let most = budget.zip(window).map(|(budget, window)| budget + window);
        let overshot = !self.resumed && most.is_some_and(|most| batch.count("failed") > most);
        expect(!overshot, Promise::Budget, "it has halted too late");

        if ["paused", "halted", "cancelled"].contains(&&*batch.state) {
            self.stopped.get_or_insert_default();
            let late = self.last_sent_at.zip(batch.stopped_at).is_some_and(|(sent, at)| sent > at);
            expect(!(late && one_clock), Promise::Stopped, "a command was sent after it stopped");
        }
        let restarted = batch.state == "running" && self.stopped.is_some();
        expect(!restarted, Promise::Stopped, "it runs again unasked");
    }

    fn close(&self, batch: &Batch, launch: Launch, broken: &mut Broken) {
        let open = ["held", "queued", "sent"].iter().any(|state| batch.count(state) > 0);
        if open || !batch.has_ended {
            broken.add(Promise::BatchEnds, format!("{batch:?}"));
        }
        let mut tally = BTreeMap::<String, u64>::new();
        self.ended.iter().for_each(|it| *tally.entry(it.state.clone()).or_default() += 1);
        if launch.rules.is_none() && tally.is_empty() {
            let excused = batch.count("expired") == 1 && launch.limits.short_ttl
                || batch.count("cancelled") == 1 && self.cancel_asked;
            if !excused {
                broken.add(Promise::Runs, format!("no agent took the job: {batch:?}"));
            }
        } else if tally != batch.counts {
            broken.add(Promise::Counts, format!("its commands are {tally:?}: {batch:?}"));
        }
    }
}
