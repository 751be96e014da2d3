//! `lanyard agents revoke`, `freeze` and `unfreeze`: for agents by name, or in bulk.

use serde_json::{Value, json};

use crate::{
    api::Api,
    failure::{Failure, Result},
    output::{self, Output},
    parse, remarks,
    table::{cell, count},
};

#[derive(clap::Args)]
pub struct Chosen {
    /// Names, ids or the prefixes of tokens
    #[arg(value_name = "AGENT", required_unless_present_any = ["label", "enrollment_token"])]
    #[arg(conflicts_with_all = ["label", "enrollment_token"])]
    agents: Vec<String>,
    /// Every agent that matches: role=web, zone!=eu, canary or !canary; may be repeated
    #[arg(short, long, alias = "selector", value_name = "SELECTOR", value_parser = parse::selector)]
    label: Vec<String>,
    /// Every agent that this token enrolled, by its name, id or prefix
    #[arg(long, value_name = "TOKEN", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    enrollment_token: Option<String>,
    /// Name the agents, and change nothing
    #[arg(long)]
    dry_run: bool,
}

/// Left to itself, clap shows only the first form.
pub fn usage(verb: &str) -> String {
    let forms = ["<AGENT>...", "--label <SELECTOR>", "--enrollment-token <TOKEN>"];
    forms.map(|form| format!("lanyard agents {verb} [OPTIONS] {form}")).join("\n       ")
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Revoke,
    Freeze,
    Unfreeze,
}

impl Action {
    fn verb(self) -> &'static str {
        match self {
            Self::Revoke => "revoke",
            Self::Freeze => "freeze",
            Self::Unfreeze => "unfreeze",
        }
    }

    fn done(self) -> &'static str {
        match self {
            Self::Revoke => "Revoked",
            Self::Freeze => "Froze",
            Self::Unfreeze => "Unfroze",
        }
    }
}

pub async fn revoke(chosen: Chosen, yes: bool, api: &Api, out: Output) -> Result {
    if chosen.agents.is_empty() && !chosen.dry_run && !yes && output::is_interactive() {
        let matching = chosen.bulk(Action::Revoke, true, api).await?["count"].as_u64().unwrap_or(0);
        if matching > 0 {
            output::confirm(&format!("Revoke {} for good?", count(matching, "agent")))?;
        }
    }
    chosen.cut_off(Action::Revoke, api, out).await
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
            .query("enrollment_token", chosen.enrollment_token.as_ref());
        chosen.agents =
            frozen.list(None).await?.items.iter().map(|agent| cell(&agent["id"])).collect();
    }
    chosen.one_by_one(Action::Unfreeze, api, out).await
}

impl Chosen {
    async fn cut_off(&self, action: Action, api: &Api, out: Output) -> Result {
        match self.agents.is_empty() {
            true => self.report(action, &self.bulk(action, self.dry_run, api).await?, out),
            false => self.one_by_one(action, api, out).await,
        }
    }

    fn selector(&self) -> Option<String> {
        Some(self.label.join(",")).filter(|terms| !terms.is_empty())
    }

    async fn bulk(&self, action: Action, dry_run: bool, api: &Api) -> Result<Value> {
        let body = json!({ "selector": self.selector(), "enrollment_token": self.enrollment_token, "dry_run": dry_run });
        api.project(&["bulk", action.verb()]).fields(body).post().await
    }

    /// A mistyped name does not spare the agents after it.
    async fn one_by_one(&self, action: Action, api: &Api, out: Output) -> Result {
        let (mut done, mut failed) = (Vec::new(), None);
        for name in &self.agents {
            match self.change(action, name, api).await {
                Ok(agent) => done.push(json!({ "id": agent["id"], "name": agent["name"] })),
                Err(failure) => {
                    if let Some(earlier) = failed.replace(failure.about(name)) {
                        out.failure(&earlier);
                    }
                }
            }
        }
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
