//! What the hub held of an agent when a freeze or revocation returned, against what it held later.

use std::collections::HashMap;

use super::{Broken, Promise};
use crate::faults::history::{Command, Entry, View};

pub(super) fn check(history: &[Entry], broken: &mut Broken) {
    let mut cut_off = HashMap::new();
    for entry in history {
        match entry {
            Entry::CutOff { agent, view } => drop(cut_off.insert(agent, view)),
            Entry::StillCutOff { agent, view } => {
                for change in changes(cut_off[agent], view) {
                    broken.add(Promise::Fence, format!("{agent}: {change}"));
                }
            }
            _ => {}
        }
    }
}

fn changes(before: &View, after: &View) -> Vec<String> {
    let mut changes = Vec::new();
    if before.last_event != after.last_event {
        let (from, to) = (&before.last_event, &after.last_event);
        changes.push(format!("its latest event went from {from:?} to {to:?}"));
    }
    // The hub takes both times under the write lock. This shows an event that was quicker than the
    // first view.
    if let Some((event, cut)) =
        after.last_event_at.zip(before.cut_off_at).filter(|(event, cut)| event > cut)
    {
        changes.push(format!("an event was stored {} ms after it was cut off", event - cut));
    }
    let has_result = |command: &Command| ["succeeded", "failed"].contains(&&*command.state);
    // A view has the latest commands, so one that the earlier view lacks is newer. But older ones
    // come into view at its end when a pool's job moves to another agent.
    let is_shared = |command: &Command| before.commands.iter().any(|it| it.id == command.id);
    let compared = after.commands.iter().rposition(is_shared).map_or(usize::MAX, |last| last + 1);
    for command in after.commands.iter().take(compared) {
        let earlier = before.commands.iter().find(|earlier| earlier.id == command.id);
        if command.attempts > earlier.map_or(0, |earlier| earlier.attempts) {
            changes.push(format!("{command:?} was dispatched"));
        }
        if has_result(command) && !earlier.is_some_and(has_result) {
            changes.push(format!("the result of {command:?} was stored"));
        }
    }
    changes
}
