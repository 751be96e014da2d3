//! Gathers from a history all that is known of each job, and of the processes that ran them.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Broken, Promise};
use crate::faults::history::{Command, Entry, Life, Limits, Steer, Stop};

pub(super) struct Jobs<'a> {
    pub by_number: BTreeMap<u64, Job<'a>>,
    pub processes: Processes<'a>,
}

/// All that is known of one job. Moments are places in the history.
#[derive(Default)]
pub(super) struct Job<'a> {
    pub sending: usize,
    pub limits: Limits,
    /// It is for any one agent of a pool.
    pub pooled: bool,
    /// Of its rollout.
    pub window: Option<u64>,
    /// The most lines of output that a handler has begun to write.
    pub lines: u64,
    pub began: Vec<Life>,
    /// Each with whether it succeeded, and how many handlers its process had finished by then.
    pub finished: Vec<(Life, bool, u64)>,
    pub cancel_asked: bool,
    pub seen: Vec<(usize, &'a Command)>,
    pub ended: Vec<&'a Command>,
}

/// All that is known of one process.
#[derive(Default)]
pub(super) struct Process<'a> {
    pub agent: &'a str,
    pub results: u64,
    /// So many of its first results cannot be lost any more.
    pub safe_results: u64,
    /// It has shut down with everything delivered.
    pub flushed: bool,
    /// For a copy that a revert undid: the moments of the snapshot and of the revert.
    pub undone: Option<(usize, usize)>,
    /// The moments at which it was copied.
    pub snapshots: Vec<usize>,
}

pub(super) type Processes<'a> = HashMap<Life, Process<'a>>;

impl<'a> Jobs<'a> {
    pub(super) fn of(history: &'a [Entry], broken: &mut Broken) -> Self {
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
                    let process = processes.entry(*life).or_default();
                    (process.safe_results, process.flushed) = (u64::MAX, true);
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
                Entry::Writing { job, lines } => {
                    let job = jobs.entry(*job).or_default();
                    job.lines = job.lines.max(*lines);
                }
                Entry::Members { commands, .. } => {
                    commands
                        .iter()
                        .for_each(|it| jobs.entry(it.job).or_default().seen.push((now, it)));
                }
                Entry::Cancelling { job } => jobs.entry(*job).or_default().cancel_asked = true,
                Entry::Seen(command) => {
                    jobs.entry(command.job).or_default().seen.push((now, command))
                }
                Entry::Ended(command) => jobs.entry(command.job).or_default().ended.push(command),
                _ => {}
            }
        }
        add_batches(history, &mut jobs);
        Self { by_number: jobs, processes }
    }

    /// It began in a copy that a revert undid, or may have been in a snapshot.
    pub(super) fn was_copied(&self, job: &Job) -> bool {
        job.began.iter().map(|life| &self.processes[life]).any(|process| {
            process.undone.is_some() || process.snapshots.iter().any(|when| job.sending < *when)
        })
    }
}

impl Job<'_> {
    /// With retries, a pool's job is taken from an agent that is out of touch, whether or not it
    /// arrived there. That agent's result then counts for nothing, and the job may come back to it.
    pub(super) fn may_have_moved(&self, command: &Command) -> bool {
        self.pooled && command.retry
    }
}

/// A batch's commands are not announced one by one. Each takes what was asked of its batch, and
/// a retry's count as sent with the first batch.
fn add_batches(history: &[Entry], jobs: &mut BTreeMap<u64, Job>) {
    let (mut launches, mut batches, mut cancelled) =
        (HashMap::new(), HashMap::new(), HashSet::new());
    for (now, entry) in history.iter().enumerate() {
        match entry {
            Entry::Launching { launch, limits, rules } => {
                launches.insert(launch, (now, limits, rules));
            }
            // A retry cancels a batch that has not ended.
            Entry::Steering { batch, steer: Steer::Cancel | Steer::Retry } => {
                cancelled.insert(batch);
            }
            Entry::BatchEnded(batch) => {
                batches.insert(&batch.id, launches[&batch.launch]);
            }
            _ => {}
        }
    }
    for job in jobs.values_mut() {
        let command = job.ended.first().copied().or(job.seen.first().map(|(_, seen)| *seen));
        if let Some(batch) = command.and_then(|command| command.batch.as_ref())
            && let Some(&(sending, limits, rules)) = batches.get(batch)
        {
            (job.sending, job.limits, job.cancel_asked) =
                (sending, *limits, cancelled.contains(batch));
            (job.pooled, job.window) = (rules.is_none(), rules.and_then(|rules| rules.at_once));
        }
    }
}
