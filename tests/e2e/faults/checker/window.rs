//! How many of a rollout's handlers ran at once, by the agents' own record.

use std::collections::{BTreeMap, HashMap};

use super::{Broken, Promise, jobs::Jobs};
use crate::faults::history::Entry;

/// A handler counts from its start to its return, if the hub must have had its command as `sent`
/// for all that time. That is so if it gave the result, unless a revert confused the two ends or
/// the command was interrupted before that result came.
pub(super) fn check(history: &[Entry], jobs: &Jobs, broken: &mut Broken) {
    let mut running = HashMap::<&str, BTreeMap<u64, usize>>::new();
    for (now, entry) in history.iter().enumerate() {
        let (Entry::Began { life, job, .. } | Entry::Finishing { life, job, .. }) = entry else {
            continue;
        };
        let known = &jobs.by_number[job];
        let ([command], Some(window)) = (&known.ended[..], known.window) else { continue };
        let interrupted = known.seen.iter().any(|(_, seen)| seen.state == "interrupted");
        if command.answer != Some((*life, *job)) || interrupted || jobs.was_copied(known) {
            continue;
        }
        let Some(batch) = &command.batch else { continue };
        let running = running.entry(batch).or_default();
        if matches!(entry, Entry::Finishing { .. }) {
            running.remove(job);
        } else if running.insert(*job, now).is_none() && running.len() as u64 > window {
            let evidence = format!("{batch} allows {window}; jobs and their starts: {running:?}");
            broken.add(Promise::Window, evidence);
        }
    }
}
