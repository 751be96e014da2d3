//! A batch's agents, grouped by equal outcomes.

use std::collections::HashMap;

use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::{
    reader::script_output,
    transcript::{Line, Transcript},
};
use crate::{
    outcome::shown,
    output::Output,
    table::{cell, count, cut},
    terminal::harmless,
};

const MOST_GROUPS: usize = 20;
const MOST_NAMES: usize = 20;
const MOST_LINES: usize = 10;
const MOST_CHARACTERS: usize = 200;

type Digest = [u8; 32];

#[derive(Default)]
pub struct Groups {
    /// Each agent's name and outcome. By command, since a late result replaces an interruption.
    members: HashMap<String, (String, Digest)>,
    kinds: HashMap<Digest, Kind>,
    /// How many samples there are of successes, and of the rest.
    sampled: [usize; 2],
}

struct Kind {
    state: String,
    /// A success gets one only when a second agent has the same.
    sample: Option<Vec<String>>,
}

impl Groups {
    /// Says whether the command's outcome is the first of its kind.
    pub fn add(&mut self, command: &Value) -> bool {
        let outcome = ["state", "error", "result", "result_base64"].map(|field| &command[field]);
        let digest: Digest = Sha256::digest(json!(outcome).to_string()).into();
        self.members.insert(cell(&command["id"]), (cell(&command["agent_name"]), digest));
        let (is_first, state) = (!self.kinds.contains_key(&digest), cell(&command["state"]));
        let is_bad = state != "succeeded";
        let kind = self.kinds.entry(digest).or_insert(Kind { state, sample: None });
        let sampled = &mut self.sampled[usize::from(is_bad)];
        if kind.sample.is_none() && (is_bad || !is_first) && *sampled < MOST_GROUPS {
            kind.sample = Some(sample_of(command));
            *sampled += 1;
        }
        is_first
    }

    /// Successes come first, so that failures are what is left on the screen.
    pub fn summary(&self) -> Vec<String> {
        let mut groups: HashMap<_, Vec<&str>> = HashMap::new();
        for (name, digest) in self.members.values() {
            let Kind { state, sample } = &self.kinds[digest];
            let sample = sample.as_ref().map(|lines| (digest, lines));
            groups.entry((state.as_str(), sample)).or_default().push(name);
        }
        let mut groups = Vec::from_iter(groups);
        groups.iter_mut().for_each(|(_, names)| names.sort_by_key(|name| (name.len(), *name)));
        groups.sort_by_key(|((state, sample), names)| {
            (*state != "succeeded", sample.is_none(), usize::MAX - names.len(), names[0])
        });
        let mut lines = Vec::new();
        for ((state, sample), names) in groups {
            let mut listed = names[..names.len().min(MOST_NAMES)].join(", ");
            if names.len() > MOST_NAMES {
                listed += &format!(" and {} more", names.len() - MOST_NAMES);
            }
            let how =
                if sample.is_none() && names.len() > 1 { ", with differing results" } else { "" };
            lines.push(harmless(&format!("{} {state}{how}: {listed}", names.len())).into_owned());
            lines.extend(
                sample.iter().flat_map(|(_, lines)| *lines).map(|line| format!("  {line}")),
            );
        }
        lines
    }
}

/// The command's result as JSON text, unless it has none or it is a script's.
pub fn plain_result(command: &Value) -> Option<String> {
    if script_output(command).is_some() {
        return None;
    }
    shown(command.clone(), Output::new(false))["result"].as_str().map(str::to_owned)
}

/// The end of a command's output, and its result or error.
fn sample_of(command: &Value) -> Vec<String> {
    let output = Transcript::of_result(command);
    let omitted = output.len().saturating_sub(MOST_LINES);
    let mark =
        (omitted > 0).then(|| format!("[... {} ...]", count(omitted as u64, "earlier line")));
    let said = [plain_result(command), command["error"].as_str().map(str::to_owned)];
    let said = said.into_iter().flatten().map(|text| harmless(&text).into_owned());
    let lines = mark.into_iter().chain(output[omitted..].iter().map(Line::signed)).chain(said);
    lines.map(|line| cut(&line, MOST_CHARACTERS)).collect()
}
