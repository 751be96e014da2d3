//! `lanyard agents revoke`, `freeze`, `unfreeze` and `forget`: for agents by name, or in bulk.

use serde_json::{Value, json};

use crate::{
    api::Api,
    each_agent::change_each,
    failure::{Failure, Result},
    output::{self, Output},
    parse, remarks,
    table::{cell, count},
};

const IN_BULK: [&str; 3] = ["label", "enrollment_token", "offline_for"];

#[derive(clap::Args)]
pub struct Chosen {
    /// Names, ids or the prefixes of tokens
    #[arg(value_name = "AGENT", required_unless_present_any = IN_BULK)]
    #[arg(conflicts_with_all = IN_BULK)]
    agents: Vec<String>,
    /// Every agent that matches: role=web, zone!=eu, canary or !canary; may be repeated
    #[arg(short, long, alias = "selector", value_name = "SELECTOR", value_parser = parse::selector)]
    label: Vec<String>,
    /// Every agent that this token enrolled, by its name, id or prefix
    #[arg(long, value_name = "TOKEN", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    enrollment_token: Option<String>,
    /// Every agent that has had no connection for this long, such as 30d
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
    offline_for: Option<u64>,
    /// Name the agents, and change nothing
    #[arg(long)]
    dry_run: bool,
}

/// Left to itself, clap shows only the first form.
pub fn usage(verb: &str) -> String {
    let forms = [
        "<AGENT>...",
        "--label <SELECTOR>",
        "--enrollment-token <TOKEN>",
        "--offline-for <DURATION>",
    ];
    forms.map(|form| format!("lanyard agents {verb} [OPTIONS] {form}")).join("\n       ")
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Revoke,
    Freeze,
    Unfreeze,
    Forget,
}

impl Action {
    fn verb(self) -> &'static str {
        match self {
            Self::Revoke => "revoke",
            Self::Freeze => "freeze",
            Self::Unfreeze => "unfreeze",
            Self::Forget => "forget",
        }
    }

    fn done(self) -> &'static str {
        match self {
            Self::Revoke => "Revoked",
            Self::Freeze => "Froze",
            Self::Unfreeze => "Unfroze",
            Self::Forget => "Forgot",
        }
    }
}

pub async fn revoke(chosen: Chosen, yes: bool, api: &Api, out: Output) -> Result {
    chosen.confirm(Action::Revoke, "Revoke", yes, api).await?;
    chosen.cut_off(Action::Revoke, api, out).await
}

pub async fn forget(chosen: Chosen, yes: bool, api: &Api, out: Output) -> Result {
    let forgetting = async {
        chosen.confirm(Action::Forget, "Forget", yes, api).await?;
        chosen.cut_off(Action::Forget, api, out).await
    };
    forgetting.await.map_err(|failure| failure.needing("forgetting agents"))
}

pub async fn freeze(chosen: Chosen, api: &Api, out: Output) -> Result {
    chosen.cut_off(Action::Freeze, api, out).await
}

/// Nothing is urgent about this, so the API has no bulk route for it.
pub async fn unfreeze(mut chosen: Chosen, api: &Api, out: Output) -> Result {
    if chosen.agents.is_empty() {
        let frozen = api
            .project(&["agents"])
            .query("status", Some("frozen"))
            .query("selector", chosen.selector())
            .query("enrollment_token", chosen.enrollment_token.as_ref())
            .query("offline_seconds", chosen.offline_for);
        let frozen = frozen.list(None).await?;
        if chosen.offline_for.is_some() {
            frozen.check_filtered("ephemeral_seconds", "--offline-for")?;
        }
        chosen.agents = frozen.items.iter().map(|agent| cell(&agent["id"])).collect();
    }
    chosen.one_by_one(Action::Unfreeze, api, out).await
}

impl Chosen {
    /// Asks before what cannot be undone, if it is in bulk and somebody is there.
    async fn confirm(&self, action: Action, verb: &str, yes: bool, api: &Api) -> Result {
        if self.agents.is_empty() && !self.dry_run && !yes && output::is_interactive() {
            let matching = self.bulk(action, true, api).await?["count"].as_u64().unwrap_or(0);
            if matching > 0 {
                output::confirm(&format!("{verb} {} for good?", count(matching, "agent")))?;
            }
        }
        Ok(())
    }

    async fn cut_off(&self, action: Action, api: &Api, out: Output) -> Result {
        match self.agents.is_empty() {
            true => self.report(action, &self.bulk(action, self.dry_run, api).await?, out),
            false => self.one_by_one(action, api, out).await,
        }
    }

    fn selector(&self) -> Option<String> {
        parse::joined(&self.label)
    }

    async fn bulk(&self, action: Action, dry_run: bool, api: &Api) -> Result<Value> {
        let body = json!({
            "selector": self.selector(),
            "enrollment_token": self.enrollment_token,
            "offline_seconds": self.offline_for,
            "dry_run": dry_run,
        });
        let outcome = api.project(&["bulk", action.verb()]).fields(body).post().await;
        match self.offline_for {
            Some(_) if action != Action::Forget => {
                outcome.map_err(|it| it.needing("--offline-for"))
            }
            _ => outcome,
        }
    }

    async fn one_by_one(&self, action: Action, api: &Api, out: Output) -> Result {
        let change = async |name: &str| self.change(action, name, api).await;
        let (done, failed) = change_each(&self.agents, out, change).await;
        if !done.is_empty() || failed.is_none() {
            self.report(
                action,
                &json!({ "count": done.len(), "dry_run": self.dry_run, "agents": done }),
                out,
            )?;
        }
        failed.map_or(Ok(()), Err)
    }

    async fn change(&self, action: Action, name: &str, api: &Api) -> Result<Value> {
        let agent = api.project(&["agents", name]);
        match action {
            _ if self.dry_run => agent.get().await,
            Action::Revoke => {
                agent.delete().await?;
                // A key may be allowed to revoke and not to read.
                Ok(agent.get().await.unwrap_or_else(|_| json!({ "name": name })))
            }
            Action::Forget => {
                let known = agent.get().await.unwrap_or_else(|_| json!({ "name": name }));
                api.project(&["agents", name, "forget"]).post().await.map(|_| known)
            }
            _ => api.project(&["agents", name, action.verb()]).post().await,
        }
    }

    /// Finding nobody is a failure: whoever mistyped a label must not believe the fleet cut off.
    fn report(&self, action: Action, outcome: &Value, out: Output) -> Result {
        let verb =
            if self.dry_run { format!("Would {}", action.verb()) } else { action.done().into() };
        let line =
            |agent: &Value| format!("{verb} {} ({})", cell(&agent["name"]), cell(&agent["id"]));
        let mut lines: Vec<_> =
            outcome["agents"].as_array().into_iter().flatten().map(line).collect();
        let total = outcome["count"].as_u64().unwrap_or(0);
        let unnamed = total.saturating_sub(lines.len() as u64);
        if total > 1 {
            lines.push(format!("{verb} {} in all.", count(total, "agent")));
        }
        out.result(outcome, &lines)?;
        if unnamed > 0 {
            output::note(&format!("The hub names only the first {} of them.", total - unnamed));
        }
        remarks::on_selector(&self.label, out);
        match total {
            0 => Err(Failure::new(format!("no agent that matches is left to {}", action.verb()))),
            _ => Ok(()),
        }
    }
}
