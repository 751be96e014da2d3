//! A batch as the hub describes it, and how it went.

use std::{collections::BTreeMap, fmt};

use serde_json::Value;

use crate::{
    api::Api,
    failure::{Exit, Failure, Result},
    interrupt,
    outcome::OPEN_STATES,
    table::{cell, count},
};

/// How many agents are in each state.
#[derive(Default)]
pub struct Counts(BTreeMap<String, u64>);

impl Counts {
    pub fn add(&mut self, state: &str, number: u64) {
        *self.0.entry(state.into()).or_default() += number;
    }

    pub fn of(&self, state: &str) -> u64 {
        self.0.get(state).copied().unwrap_or(0)
    }

    pub fn all(&self) -> u64 {
        self.0.values().sum()
    }

    pub fn open(&self) -> u64 {
        OPEN_STATES.iter().map(|state| self.of(state)).sum()
    }

    pub fn ended(&self) -> u64 {
        self.all() - self.open()
    }

    /// Succeeds only if every command of the batch `id` did.
    pub fn verdict(&self, id: &str) -> Result {
        let (all, open) = (self.all(), self.open());
        let bad = self.ended() - self.of("succeeded") - self.of("not waited for");
        let see = format!("see `lanyard commands list --batch {id}`");
        let (exit, message) = match (bad, open) {
            (0, 0) => return Ok(()),
            (0, _) => {
                (Exit::CommandPending, format!("{open} of {all} have not ended ({self}); {see}"))
            }
            (_, 0) => (Exit::CommandFailed, format!("{bad} of {all} did not succeed ({self})")),
            _ => {
                let lacking = bad + open;
                let message = format!("{lacking} of {all} have not succeeded ({self}); {see}");
                (Exit::CommandFailed, message)
            }
        };
        Err(Failure::with(exit, message))
    }
}

/// Such as `3 failed, 1 queued, 16 succeeded`.
impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let some = self.0.iter().filter(|(_, number)| **number > 0);
        let parts = Vec::from_iter(some.map(|(state, number)| format!("{number} {state}")));
        f.write_str(&parts.join(", "))
    }
}

#[derive(Clone)]
pub struct Batch(pub Value);

impl Batch {
    pub async fn get(id: &str, api: &Api) -> Result<Self> {
        api.project(&["batches", id]).get().await.map(Self)
    }

    pub fn id(&self) -> String {
        cell(&self.0["id"])
    }

    pub fn state(&self) -> &str {
        self.0["state"].as_str().unwrap_or_default()
    }

    pub fn counts(&self) -> Counts {
        let fields = self.0["counts"].as_object().into_iter().flatten();
        let number = |value: &Value| value.as_u64().unwrap_or(0).min(u32::MAX.into());
        Counts(fields.map(|(state, value)| (state.clone(), number(value))).collect())
    }

    /// Whether nothing more will happen to it unless somebody steps in.
    pub fn is_at_rest(&self) -> bool {
        let counts = self.counts();
        match self.state() {
            "running" => false,
            "paused" | "halted" => counts.open() == counts.of("held"),
            _ => counts.open() == 0,
        }
    }

    /// Succeeds only if every command did, and no agent was `skipped`.
    pub fn verdict(&self, skipped: u64, api: &Api) -> Result {
        let mut counts = self.counts();
        counts.add("skipped", skipped);
        let (id, state) = (self.id(), self.state());
        let reason = self.0["reason"].as_str().map(|it| format!(". {it}")).unwrap_or_default();
        let stopped = |exit| Failure::with(exit, format!("{id} is {state} ({counts}){reason}"));
        let mut failure = match (state, counts.verdict(&id)) {
            ("halted", _) => stopped(Exit::CommandFailed),
            (_, Ok(())) => return Ok(()),
            ("paused" | "cancelled", Err(failure)) => stopped(failure.exit),
            (_, Err(failure)) => failure,
        };
        failure.advice = self.next_steps(api);
        Err(failure)
    }

    /// Command lines to copy, each under what it does.
    pub fn next_steps(&self, api: &Api) -> Vec<String> {
        let (id, counts) = (self.id(), self.counts());
        let (held, lacking) = (counts.of("held"), counts.all() - counts.of("succeeded"));
        let step = |purpose: &str, words: String| {
            [format!("To {purpose}:"), format!("  {}", api.command_line(&words))]
        };
        let mut steps = Vec::new();
        if let Some(retry) = self.0["retried_as"].as_str() {
            return step("see its retry", format!("batches show {retry} --follow")).into();
        }
        if self.state() == "running" {
            steps.push(step("follow it", format!("batches show {id} --follow")));
        } else if lacking > held || lacking > 0 && self.state() != "paused" {
            let purpose = format!("retry the {} that did not succeed", count(lacking, "agent"));
            steps.push(step(&purpose, format!("batches retry {id} --follow")));
        }
        if ["paused", "halted"].contains(&self.state()) && held > 0 {
            let purpose = format!("go on with the {} still held", count(held, "agent"));
            steps.push(step(&purpose, format!("batches resume {id} --follow")));
        }
        if self.state() != "cancelled" && counts.open() > 0 {
            steps.push(step("cancel it", format!("batches cancel {id}")));
        }
        steps.concat()
    }
}

/// Has Ctrl-C say that the batch `id` goes on.
pub fn outlives_ctrl_c(id: &str, api: &Api) {
    interrupt::say_it_goes_on(id, "batches show", "batches cancel", api);
}
