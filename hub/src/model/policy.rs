//! What an agent may send and be sent, from where, and how much.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Error, Network, Result};

const MAX_LIST: usize = 256;

/// A field that an agent's policy leaves out comes from its project's; one that both leave out
/// sets no limit. An empty list allows nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Policy {
    /// Event names. A trailing `*` matches any ending.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) allowed_events: Option<Vec<String>>,
    /// Command names, likewise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) allowed_commands: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) allowed_addresses: Option<Vec<Network>>,
    /// Enforced by reading more slowly, so no event is lost.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1)]
    pub(crate) events_per_second: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) daily_events: Option<u64>,
    /// Bytes count each event's name and data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) daily_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) monthly_events: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) monthly_bytes: Option<u64>,
    /// A credential older than this is rotated over the agent's live connection.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1)]
    pub(crate) rotate_every_seconds: Option<u32>,
}

impl Policy {
    pub(crate) fn check(&self) -> Result<()> {
        for (field, patterns) in
            [("allowed_events", &self.allowed_events), ("allowed_commands", &self.allowed_commands)]
        {
            check_patterns(field, patterns.as_deref().unwrap_or_default())?;
        }
        if self.allowed_addresses.as_ref().is_some_and(|list| list.len() > MAX_LIST) {
            return Err(Error::invalid(format!(
                "`allowed_addresses` takes at most {MAX_LIST} ranges."
            )));
        }
        // Clients read these as the signed integers that the OpenAPI document promises.
        let quotas = [self.daily_events, self.daily_bytes, self.monthly_events, self.monthly_bytes];
        if quotas.into_iter().flatten().any(|quota| i64::try_from(quota).is_err()) {
            return Err(Error::invalid(format!("A quota is at most {}.", i64::MAX)));
        }
        if self.events_per_second == Some(0) || self.rotate_every_seconds == Some(0) {
            return Err(Error::invalid(
                "`events_per_second` and `rotate_every_seconds` start at 1. Leave one out to turn it off.",
            ));
        }
        Ok(())
    }

    /// The policy in force for an agent with this one, in a project with `defaults`.
    pub(crate) fn over(self, defaults: Self) -> Self {
        Self {
            allowed_events: self.allowed_events.or(defaults.allowed_events),
            allowed_commands: self.allowed_commands.or(defaults.allowed_commands),
            allowed_addresses: self.allowed_addresses.or(defaults.allowed_addresses),
            events_per_second: self.events_per_second.or(defaults.events_per_second),
            daily_events: self.daily_events.or(defaults.daily_events),
            daily_bytes: self.daily_bytes.or(defaults.daily_bytes),
            monthly_events: self.monthly_events.or(defaults.monthly_events),
            monthly_bytes: self.monthly_bytes.or(defaults.monthly_bytes),
            rotate_every_seconds: self.rotate_every_seconds.or(defaults.rotate_every_seconds),
        }
    }

    pub(crate) fn if_set(&self) -> Option<&Self> {
        (*self != Self::default()).then_some(self)
    }

    pub(crate) fn allows_event(&self, name: &str) -> bool {
        self.allowed_events.as_ref().is_none_or(|patterns| matches(patterns, name))
    }

    pub(crate) fn allows_command(&self, name: &str) -> bool {
        self.allowed_commands.as_ref().is_none_or(|patterns| matches(patterns, name))
    }
}

pub(crate) fn check_patterns(field: &str, patterns: &[String]) -> Result<()> {
    if patterns.len() > MAX_LIST {
        return Err(Error::invalid(format!("`{field}` takes at most {MAX_LIST} names.")));
    }
    let usable = |pattern: &&String| {
        lanyard_protocol::is_valid_name(pattern)
            && !pattern.strip_suffix('*').unwrap_or(pattern).contains('*')
    };
    match patterns.iter().find(|pattern| !usable(pattern)) {
        None => Ok(()),
        Some(pattern) => Err(Error::invalid(format!(
            "{pattern:?} in `{field}` is not a name, or the start of one followed by `*`."
        ))),
    }
}

pub(crate) fn matches(patterns: &[String], name: &str) -> bool {
    patterns.iter().any(|pattern| match pattern.strip_suffix('*') {
        Some(start) => name.starts_with(start),
        None => name == pattern,
    })
}
