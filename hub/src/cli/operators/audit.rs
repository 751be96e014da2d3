//! `lanyard audit`

use std::time::Duration;

use crate::{
    api::Api,
    failure::{Failure, Result},
    output::Output,
    period::Period,
    table::cell,
};

/// Verifying reads the whole log.
const VERIFY_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the project's entries, newest first
    List {
        /// Every project's, and those of none, such as logins
        #[arg(long)]
        all: bool,
        /// Such as agent.revoked, or 'security.*'
        #[arg(long)]
        action: Option<String>,
        /// Who did it: an API key, person, enrolment token or agent, by name, email, id or prefix
        #[arg(long, value_name = "WHO")]
        actor: Option<String>,
        /// What was changed, named in the same ways
        #[arg(long, value_name = "WHAT")]
        target: Option<String>,
        #[command(flatten)]
        period: Period,
        /// At most this many
        #[arg(long, default_value = "50", value_name = "N")]
        limit: usize,
    },
    /// Check that no entry was changed, added or removed; exits with 1 if one was
    Verify {
        /// The head that an earlier run printed, which shows if the newest entries were cut off
        #[arg(long)]
        head: Option<String>,
    },
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    match command {
        Command::List { all, action, actor, target, period, limit } => {
            let is_about_one = actor.is_some() || target.is_some();
            let if_empty = match action.as_ref().is_some_and(|action| !action.ends_with('*')) {
                true => {
                    "No such entries. --action takes a whole name, or a start such as 'agent.*'."
                }
                false => "No such entries.",
            };
            let log = if all { api.hub(&["v1", "audit"]) } else { api.project(&["audit"]) };
            let log = log.query("action", action).query("actor", actor).query("target", target);
            let log = period.narrow(log);
            let mut columns = vec![
                ("TIME", "/time"),
                ("ACTOR", "/actor"),
                ("NAME", "/actor_name"),
                ("FROM", "/address"),
                ("ACTION", "/action"),
                ("TARGET", "/target"),
                ("DETAIL", "/detail"),
            ];
            if all {
                columns.insert(1, ("PROJECT", "/project"));
            }
            out.table(log.list(Some(limit)).await?, &columns, if_empty)?;
            if is_about_one && !all && api.options().project.is_none() {
                out.hint("This is the log of the project default. --all searches the whole hub's.");
            }
            Ok(())
        }
        Command::Verify { head } => {
            let verify = api.hub(&["v1", "audit", "verify"]).query("head", head);
            let verdict = verify.timeout(VERIFY_TIMEOUT).get().await?;
            let [entries, head, at, problem] =
                ["entries", "head", "broken_at", "problem"].map(|field| cell(&verdict[field]));
            if verdict["ok"] == true {
                let intact = match verdict["pruned_through"].as_str() {
                    None => format!("All {entries} entries are intact."),
                    Some(time) => format!(
                        "The log is intact from entry {} on. Retention has deleted the earlier \
                         entries, up to {time}.",
                        verdict["first"]
                    ),
                };
                return out.result(&verdict, &[intact, format!("head: {head}")]);
            }
            out.result(&verdict, &[])?;
            Err(Failure::new(format!("the audit log is broken at entry {at}. {problem}")))
        }
    }
}
