//! Who got in and who was turned away, against what the operator had done by then.

use std::collections::{HashMap, HashSet};

use super::{Broken, Promise};
use crate::faults::history::{Entry, Life, Stop};

/// What may excuse a process for stopping.
#[derive(Clone)]
struct Process<'a> {
    agent: &'a str,
    slot: usize,
    welcomed: bool,
    /// At some time in its life, its file may have held a credential that was rotated out.
    outdated: bool,
    /// At some time in its life, the proxy may have damaged a token or a challenge.
    tampered: bool,
}

pub(super) fn check(history: &[Entry], broken: &mut Broken) {
    let mut processes = HashMap::<Life, Process>::new();
    let (mut revoked, mut rotating) = (HashSet::new(), HashSet::new());
    let mut traps = HashMap::<usize, u32>::new();
    for entry in history {
        match entry {
            Entry::Spawning { life, agent, slot, .. } => {
                let outdated = rotating.contains(&**agent);
                let tampered = traps.get(slot).is_some_and(|count| *count > 0);
                let process = Process { agent, slot: *slot, welcomed: false, outdated, tampered };
                processes.insert(*life, process);
            }
            Entry::Forking { life, copy } => drop(processes.insert(*copy, processes[life].clone())),
            Entry::Online { life } => processes.get_mut(life).expect("spawned").welcomed = true,
            Entry::Tampering { slot } => {
                *traps.entry(*slot).or_default() += 1;
                processes.values_mut().for_each(|it| it.tampered |= it.slot == *slot);
            }
            Entry::Tampered { slot } => *traps.entry(*slot).or_default() -= 1,
            Entry::Rotating { agent } => {
                rotating.insert(&**agent);
                processes.values_mut().for_each(|it| it.outdated |= it.agent == agent);
            }
            Entry::Rotated { agent } => drop(rotating.remove(&**agent)),
            Entry::Revoking { agent } => drop(revoked.insert(&**agent)),
            Entry::Stopped { life, why: Stop::Crashed(error) } => {
                broken.add(Promise::NoCrash, format!("process {life}: {error}"));
            }
            Entry::Stopped { life, why } => {
                let process = &processes[life];
                let excused = match why {
                    Stop::Revoked => revoked.contains(process.agent),
                    Stop::Expired => process.outdated,
                    // The hub keeps only an agent's last few retired credentials.
                    Stop::Rejected => !process.welcomed && (process.tampered || process.outdated),
                    _ => true,
                };
                if !excused {
                    broken.add(Promise::Outage, format!("process {life} stopped as {why:?}"));
                }
            }
            Entry::Refused { status: 409, body } if body.contains("cursor is ahead") => {
                broken.add(Promise::Durable, "the log now ends before what was read".into());
            }
            Entry::Refused { status, body } => {
                broken.add(Promise::Outage, format!("a valid call got {status} {body}"));
            }
            Entry::Impostor { agent, answered: true } => {
                broken
                    .add(Promise::TokenAlone, format!("{agent}'s token and no secret got a frame"));
            }
            _ => {}
        }
    }
}
