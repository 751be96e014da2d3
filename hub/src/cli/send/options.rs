//! The command line of `send`, and the request that it stands for.

use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, value::RawValue};

use crate::{
    arguments,
    failure::{Failure, Result},
    parse,
};

const ROLLOUT: &str = "Rolling out";
const EXAMPLES: &str = "\
Arguments are key=TEXT (always a string), key:=JSON, or one word of JSON, @FILE or -.

Examples:
  lanyard send web-1 restart service=nginx force:=true
  lanyard send --label role=web deploy version=1.2 --canary 1 --at-once 3 --max-failures 0
  lanyard send --label pool=render --any render @job.json";

#[derive(clap::Args)]
#[group(id = "send")]
#[command(group = clap::ArgGroup::new("many").args(["label", "agents"]), after_help = EXAMPLES)]
#[command(override_usage = "lanyard send [OPTIONS] <AGENT> <COMMAND> [ARGUMENTS]...\n       \
    lanyard send [OPTIONS] --label <SELECTOR> <COMMAND> [ARGUMENTS]...\n       \
    lanyard send [OPTIONS] --agents <AGENTS> <COMMAND> [ARGUMENTS]...")]
pub struct Options {
    /// The agent's name, id or token prefix (left out with --label or --agents), the command, and its arguments
    #[arg(required = true, value_name = "AGENT COMMAND ARGUMENTS", allow_negative_numbers = true)]
    words: Vec<String>,
    /// Send to every agent that matches: role=web, zone!=eu, canary or !canary; may be repeated
    #[arg(short, long, alias = "selector", value_name = "SELECTOR", value_parser = parse::selector)]
    pub label: Vec<String>,
    /// Send to these agents: names or ids with commas, or @FILE with one a line; may be repeated
    #[arg(short, long, alias = "agent", value_name = "AGENTS")]
    agents: Vec<String>,
    /// Leave out the agents that are offline now
    #[arg(long, requires = "many")]
    pub online: bool,
    /// Run it once, on any agent that matches --label and has a free slot
    #[arg(long, requires = "label", conflicts_with_all = ["agents", "canary", "at_once", "max_failures"])]
    pub any: bool,
    /// Only name the agents that it would go to
    #[arg(long)]
    pub dry_run: bool,
    /// Show output and outcomes as they come, even through a pipe, and wait with no limit
    #[arg(short, long, conflicts_with = "no_wait")]
    pub follow: bool,
    /// How long it may run [default: 60s]
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
    timeout: Option<u64>,
    /// How long it may wait for an agent that is offline [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
    ttl: Option<u64>,
    /// Send it again if the agent restarts before answering; it may then run twice
    #[arg(long)]
    retry: bool,
    /// How long to wait here for the result [default: 5s longer than --timeout; no limit with --follow, --any or a rollout]
    #[arg(long, value_name = "DURATION", value_parser = parse::duration)]
    wait: Option<Duration>,
    /// Only queue it, and print its id
    #[arg(long, conflicts_with = "wait")]
    pub no_wait: bool,
    /// A note of your own to keep with it, such as ticket=OPS-12; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    metadata: Vec<String>,
    /// Repeating a send with the same key gives the same command instead of a second one
    #[arg(long, value_name = "KEY")]
    pub idempotency_key: Option<String>,
    #[command(flatten)]
    rollout: Rollout,
}

#[derive(Clone, Default, PartialEq, Serialize, clap::Args)]
struct Rollout {
    /// Hold the rest until this many have succeeded; any failure until then halts it
    #[arg(long, value_name = "N", requires = "many", help_heading = ROLLOUT)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    #[serde(skip_serializing_if = "Option::is_none")]
    canary: Option<u32>,
    /// Run on at most this many agents at a time: a number, or a share such as 25%
    #[arg(long, value_name = "N", requires = "many", value_parser = window, help_heading = ROLLOUT)]
    #[serde(skip_serializing_if = "Option::is_none")]
    at_once: Option<Value>,
    /// Halt once more than this many have failed, so 0 halts at the first [default: never halt]
    #[arg(long, value_name = "N", requires = "many", help_heading = ROLLOUT)]
    #[serde(skip_serializing_if = "Option::is_none")]
    max_failures: Option<u32>,
}

/// What was not asked for is left out, since an older hub refuses a field that it does not know.
#[derive(Serialize)]
pub struct NewCommand<'a> {
    pub name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    selector: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    agents: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    args: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    metadata: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl_seconds: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    timeout_seconds: Option<u64>,
    retry: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    online: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    any: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    dry_run: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    rollout: Option<Rollout>,
}

impl Options {
    /// The request's body, and the agent if it is for that agent's own route.
    pub fn request(&self) -> Result<(NewCommand<'_>, Option<&str>)> {
        let is_to_many = !self.label.is_empty() || !self.agents.is_empty();
        let (mut agent, name, args) = match &self.words[..] {
            [name, args @ ..] if is_to_many => (None, name, args),
            [agent, name, args @ ..] => (Some(agent.as_str()), name, args),
            _ => {
                return Err(Failure::usage(
                    "give AGENT COMMAND [ARGUMENTS], or --label SELECTOR COMMAND [ARGUMENTS]",
                ));
            }
        };
        let read = |words, what: &str| {
            arguments::read(words).map_err(|error| Failure::usage(format!("{what}: {error}")))
        };
        let mut agents = self.listed_agents()?;
        // Only the route for many has a dry run.
        agents.extend(agent.take_if(|_| self.dry_run).map(str::to_owned));
        let body = NewCommand {
            name,
            selector: parse::joined(&self.label),
            agents,
            args: read(args, "the command's arguments")?,
            metadata: read(&self.metadata, "--metadata")?,
            ttl_seconds: self.ttl,
            timeout_seconds: self.timeout,
            retry: self.retry,
            online: self.online,
            any: self.any,
            dry_run: self.dry_run,
            rollout: self.is_rollout().then(|| self.rollout.clone()),
        };
        Ok((body, agent))
    }

    pub fn is_rollout(&self) -> bool {
        self.rollout != Rollout::default()
    }

    /// How long to wait for the result, if there is a limit.
    pub fn wait_limit(&self) -> Option<Duration> {
        let is_open_ended = self.follow || self.any || self.is_rollout();
        let usual = Duration::from_secs(self.timeout.unwrap_or(60) + 5);
        self.wait.or((!is_open_ended).then_some(usual))
    }

    /// The flags in use that the first release of the hub does not serve.
    pub fn newer_flags(&self) -> String {
        let flags = [
            ("--agents", !self.agents.is_empty()),
            ("--online", self.online),
            ("--any", self.any),
            ("--dry-run", self.dry_run),
            ("--metadata", !self.metadata.is_empty()),
            ("a rollout", self.is_rollout()),
        ];
        let used = flags.into_iter().filter_map(|(flag, is_used)| is_used.then_some(flag));
        Vec::from_iter(used).join(" and ")
    }

    fn listed_agents(&self) -> Result<Vec<String>> {
        let mut agents = Vec::new();
        for given in &self.agents {
            let (text, separator) = match given.strip_prefix('@') {
                Some(path) => (parse::file(path).map_err(Failure::usage)?, '\n'),
                None => (given.clone(), ','),
            };
            let names = text.trim_start_matches('\u{feff}').split(separator).map(str::trim);
            let before = agents.len();
            agents.extend(names.filter(|name| !name.is_empty()).map(str::to_owned));
            if agents.len() == before {
                return Err(Failure::usage(format!("--agents {given:?} names no agent")));
            }
        }
        Ok(agents)
    }
}

fn window(text: &str) -> std::result::Result<Value, &'static str> {
    match (text.parse::<u32>(), text.strip_suffix('%').map(str::parse::<u8>)) {
        (Ok(number @ 1..), _) => Ok(number.into()),
        (_, Some(Ok(share @ 1..=100))) => Ok(format!("{share}%").into()),
        _ => Err("expected a number from 1, or a share from 1% to 100%"),
    }
}
