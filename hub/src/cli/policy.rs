//! The flags that set an agent's or a project's policy.

use serde_json::{Map, Value, json, value::RawValue};

use crate::{
    failure::{Failure, Result},
    parse,
};

const FIELDS: [&str; 9] = [
    "allowed-events",
    "allowed-commands",
    "allowed-addresses",
    "events-per-second",
    "daily-events",
    "daily-bytes",
    "monthly-events",
    "monthly-bytes",
    "rotate-every",
];

#[derive(clap::Args)]
#[command(next_help_heading = "Policy")]
pub struct PolicyFlags {
    /// The event names it may send; a trailing * matches any ending, and '' allows none
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    allowed_events: Option<Vec<String>>,
    /// The commands it may be sent, likewise
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    allowed_commands: Option<Vec<String>>,
    /// The addresses or ranges it may connect from
    #[arg(long, value_delimiter = ',', value_name = "RANGES")]
    allowed_addresses: Option<Vec<String>>,
    /// Slow it down to this rate; no event is lost
    #[arg(long, value_name = "N")]
    events_per_second: Option<u32>,
    /// Refuse events past this many in a day (UTC)
    #[arg(long, value_name = "N")]
    daily_events: Option<u64>,
    /// Refuse events past this size in a day
    #[arg(long, value_name = "SIZE", value_parser = parse::bytes)]
    daily_bytes: Option<u64>,
    /// Refuse events past this many in a month
    #[arg(long, value_name = "N")]
    monthly_events: Option<u64>,
    /// Refuse events past this size in a month
    #[arg(long, value_name = "SIZE", value_parser = parse::bytes)]
    monthly_bytes: Option<u64>,
    /// Rotate its credential over the live connection when it is this old
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
    rotate_every: Option<u64>,
    /// Take a rule out again
    #[arg(long, value_delimiter = ',', value_name = "RULE", value_parser = FIELDS)]
    unset: Vec<String>,
    /// Replace the whole policy: JSON, @FILE or -
    #[arg(long, value_name = "JSON", value_parser = parse::json)]
    policy: Option<Box<RawValue>>,
}

impl PolicyFlags {
    /// What the flags make of `current`, or `None` if none was given.
    pub fn apply(&self, current: &Value) -> Result<Option<Value>> {
        let given = json!({
            "allowed_events": parse::list(&self.allowed_events),
            "allowed_commands": parse::list(&self.allowed_commands),
            "allowed_addresses": parse::list(&self.allowed_addresses),
            "events_per_second": self.events_per_second,
            "daily_events": self.daily_events,
            "daily_bytes": self.daily_bytes,
            "monthly_events": self.monthly_events,
            "monthly_bytes": self.monthly_bytes,
            "rotate_every_seconds": self.rotate_every,
        });
        let given = given.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        let given: Map<_, _> = given.map(|(name, value)| (name.clone(), value.clone())).collect();
        let mut policy: Map<_, _> = match &self.policy {
            Some(json) => serde_json::from_str(json.get())
                .map_err(|_| Failure::usage("--policy takes a JSON object"))?,
            None if given.is_empty() && self.unset.is_empty() => return Ok(None),
            None => current.as_object().cloned().unwrap_or_default(),
        };
        for rule in &self.unset {
            policy.remove(&rule.replace("rotate-every", "rotate-every-seconds").replace('-', "_"));
        }
        policy.extend(given);
        Ok(Some(policy.into()))
    }
}
