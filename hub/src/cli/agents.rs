//! `lanyard agents`

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::{
    api::Api,
    cut_off::{self, Chosen},
    failure::{Failure, Result},
    history,
    output::Output,
    parse,
    policy::PolicyFlags,
    recover, remarks,
    secret::{Destination, Outlet},
    table::cell,
    way_in::WayIn,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Mint an agent, and print its credential as an env file
    Add(Add),
    /// List agents, oldest first
    List(List),
    /// Show an agent and its latest connection
    Show(One),
    /// Change an agent's name, labels, expiry or policy
    Edit(Edit),
    /// Cut agents off for good
    #[command(override_usage = cut_off::usage("revoke"))]
    Revoke {
        #[command(flatten)]
        chosen: Chosen,
        /// Do not ask before revoking in bulk
        #[arg(short, long)]
        yes: bool,
    },
    /// Cut agents off until they are unfrozen; their queued commands wait
    #[command(override_usage = cut_off::usage("freeze"))]
    Freeze(Chosen),
    /// Let frozen agents connect again
    #[command(override_usage = cut_off::usage("unfreeze"))]
    Unfreeze(Chosen),
    /// Delete revoked agents; their events, commands and audit entries stay
    #[command(override_usage = cut_off::usage("forget"))]
    Forget {
        #[command(flatten)]
        chosen: Chosen,
        /// Do not ask before forgetting in bulk
        #[arg(short, long)]
        yes: bool,
    },
    /// Give an agent a new credential, and print it as an env file
    Rotate {
        /// Its name, its id or the prefix of its token
        agent: String,
        /// How long the old credential goes on working; 0 after a leak [default: 24h]
        #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
        grace: Option<u64>,
        /// Hand the credential to the agent over its connection, and print none
        #[arg(long, conflicts_with_all = ["grace", "output"])]
        live: bool,
        #[command(flatten)]
        to: Destination,
    },
    /// After a restore, let agents in with the credentials that they were given live since the backup
    Recover(recover::Options),
    /// List an agent's credentials, and which of them is in use
    Credentials(One),
    /// List an agent's connections, newest first, with their credentials and addresses
    Connections(One),
    /// Show the policy in force for an agent, and its use of its quotas
    Limits(One),
}

#[derive(clap::Args)]
pub struct One {
    /// Its name, its id or the prefix of its token
    agent: String,
}

#[derive(clap::Args)]
pub struct Add {
    /// 1 to 64 characters, unique in the project
    name: String,
    /// A label to select it by; may be repeated
    #[arg(short, long, value_name = "KEY=VALUE", value_parser = parse::label)]
    label: Vec<(String, String)>,
    /// When it stops working: a duration such as 30d, a date or a time
    #[arg(long, value_name = "WHEN", value_parser = parse::moment)]
    expires: Option<String>,
    /// Let anyone who has its id look up its name, status and presence
    #[arg(long)]
    public: bool,
    #[command(flatten)]
    to: Destination,
    #[command(flatten)]
    policy: PolicyFlags,
}

#[derive(clap::Args)]
pub struct List {
    /// Only agents that match: role=web, zone!=eu, canary or !canary; may be repeated
    #[arg(short, long, alias = "selector", value_name = "SELECTOR", value_parser = parse::selector)]
    label: Vec<String>,
    /// Only agents with this status
    #[arg(long, value_parser = ["active", "frozen", "revoked", "expired"])]
    status: Option<String>,
    /// Only connected agents
    #[arg(long)]
    online: bool,
    /// Only agents that are not connected
    #[arg(long, conflicts_with = "online")]
    offline: bool,
    /// Only agents that have had no connection for this long, such as 7d
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds, conflicts_with = "online")]
    offline_for: Option<u64>,
    /// Only agents suspected of being cloned, or whose token came with a bad signature
    #[arg(long)]
    flagged: bool,
    /// Only agents with this in their name, with a name like 'web-*', or with this id or token prefix
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only agents that this token enrolled, by its name, id or prefix
    #[arg(long, value_name = "TOKEN")]
    enrollment_token: Option<String>,
    /// At most this many [default: all]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

#[derive(clap::Args)]
pub struct Edit {
    /// Its name, its id or the prefix of its token
    agent: String,
    /// A new name
    #[arg(long)]
    name: Option<String>,
    /// Add or change a label; may be repeated
    #[arg(short, long, value_name = "KEY=VALUE", value_parser = parse::label)]
    label: Vec<(String, String)>,
    /// Take a label off; may be repeated
    #[arg(long, value_name = "KEY")]
    remove_label: Vec<String>,
    /// When it stops working: a duration such as 30d, a date or a time
    #[arg(long, value_name = "WHEN", value_parser = parse::moment)]
    expires: Option<String>,
    /// Lift its expiry
    #[arg(long, conflicts_with = "expires")]
    never_expires: bool,
    /// Let anyone who has its id look up its name, status and presence
    #[arg(long)]
    public: bool,
    /// Undo --public
    #[arg(long, conflicts_with = "public")]
    private: bool,
    #[command(flatten)]
    policy: PolicyFlags,
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    match command {
        Command::Add(new) => add(new, api, out).await,
        Command::List(filter) => list(filter, api, out).await,
        Command::Show(One { agent }) => out.details(&api.project(&["agents", &agent]).get().await?),
        Command::Edit(change) => edit(change, api, out).await,
        Command::Revoke { chosen, yes } => cut_off::revoke(chosen, yes, api, out).await,
        Command::Freeze(chosen) => cut_off::freeze(chosen, api, out).await,
        Command::Unfreeze(chosen) => cut_off::unfreeze(chosen, api, out).await,
        Command::Forget { chosen, yes } => cut_off::forget(chosen, yes, api, out).await,
        Command::Connections(One { agent }) => history::list(&agent, api, out).await,
        Command::Recover(options) => recover::run(options, api, out).await,
        Command::Rotate { agent, grace, live, to } => {
            let to = to.open()?;
            let body = json!({ "grace_seconds": grace, "live": live.then_some(true) });
            let way_in = WayIn::find(api).await?;
            let rotated = api.project(&["agents", &agent, "rotate"]).fields(body).post().await?;
            if live {
                let said = format!(
                    "{agent} is offered a new credential; `lanyard agents credentials` shows when it is in use."
                );
                return out.result(&rotated, &[said]);
            }
            print_credential(&rotated, to, &way_in, out)?;
            out.hint(match grace {
                Some(0) => "The old credential has stopped working. The new one is shown only this once.",
                _ => "The old credential works until its grace is over. The new one is shown only this once.",
            });
            Ok(())
        }
        Command::Credentials(One { agent }) => {
            let columns = [
                ("ID", "/id"),
                ("STATE", "/state"),
                ("IN USE", "/in_use"),
                ("CREATED", "/created_at"),
                ("RETIRES", "/retires_at"),
                ("LAST USED", "/last_used_at"),
            ];
            let credentials = api.project(&["agents", &agent, "credentials"]).list(None).await?;
            out.table(credentials, &columns, "It has no credential.")
        }
        Command::Limits(One { agent }) => {
            out.details(&api.project(&["agents", &agent, "limits"]).get().await?)
        }
    }
}

async fn add(new: Add, api: &Api, out: Output) -> Result {
    let to = new.to.open()?;
    let body = json!({
        "name": new.name,
        "labels": BTreeMap::from_iter(new.label),
        "expires_at": new.expires,
        "public": new.public,
        "policy": new.policy.apply(&Value::Null)?,
    });
    let way_in = WayIn::find(api).await?;
    let agent = api.project(&["agents"]).fields(body).post().await?;
    print_credential(&agent, to, &way_in, out)?;
    out.hint(&format!(
        "Minted {} ({}). Its credential is shown only this once.",
        new.name,
        cell(&agent["id"])
    ));
    Ok(())
}

fn print_credential(agent: &Value, to: Outlet, way_in: &WayIn, out: Output) -> Result {
    let lines = way_in.with([
        format!("LANYARD_TOKEN={}", cell(&agent["token"])),
        format!("LANYARD_SECRET={}", cell(&agent["hmac_secret"])),
    ]);
    to.put(agent, &lines, out)?;
    way_in.warn(out);
    Ok(())
}

async fn list(filter: List, api: &Api, out: Output) -> Result {
    let request = api
        .project(&["agents"])
        .query("selector", parse::joined(&filter.label))
        .query("status", filter.status)
        .query("online", (filter.online || filter.offline).then_some(filter.online))
        .query("offline_seconds", filter.offline_for)
        .query("flagged", filter.flagged.then_some(true))
        .query("search", filter.search)
        .query("enrollment_token", filter.enrollment_token);
    let mut agents = request.list(filter.limit).await?;
    if filter.offline_for.is_some() {
        agents.check_filtered("ephemeral_seconds", "--offline-for")?;
    }
    for agent in agents.items.iter_mut().filter(|agent| agent.is_object() && !out.is_json()) {
        for (field, warning) in [("cloned_at", "cloned"), ("bad_signature_at", "bad signature")] {
            if !agent[field].is_null() {
                agent["status"] = format!("{}, {warning}", cell(&agent["status"])).into();
            }
        }
    }
    let columns = [
        ("NAME", "/name"),
        ("ID", "/id"),
        ("STATUS", "/status"),
        ("ONLINE", "/online"),
        ("ADDRESS", "/connection/address"),
        ("LAST SEEN", "/last_seen_at"),
        ("LABELS", "/labels"),
    ];
    out.table(agents, &columns, "No agents found. `lanyard agents add NAME` mints one.")?;
    remarks::on_selector(&filter.label, out);
    Ok(())
}

/// The API replaces labels and policy whole, so the flags are applied to what the agent has.
async fn edit(change: Edit, api: &Api, out: Output) -> Result {
    let agent = api.project(&["agents", &change.agent]).get().await?;
    let mut body = Map::new();
    let mut set = |field: &str, value: Option<Value>| body.extend(value.map(|v| (field.into(), v)));
    set("name", change.name.map(Value::from));
    set(
        "expires_at",
        change.expires.map(Value::from).or(change.never_expires.then_some(Value::Null)),
    );
    set("public", (change.public || change.private).then_some(change.public.into()));
    set("policy", change.policy.apply(&agent["policy"])?);
    if !change.label.is_empty() || !change.remove_label.is_empty() {
        let mut labels = agent["labels"].as_object().cloned().unwrap_or_default();
        for absent in change.remove_label.iter().filter(|key| !labels.contains_key(*key)) {
            out.hint(&format!("It has no label {absent:?} to remove."));
        }
        labels.retain(|key, _| !change.remove_label.contains(key));
        labels.extend(change.label.into_iter().map(|(key, value)| (key, value.into())));
        set("labels", Some(labels.into()));
    }
    if body.is_empty() {
        return Err(Failure::usage("say what to change; see --help"));
    }
    out.details(&api.project(&["agents", &cell(&agent["id"])]).body(&body).patch().await?)
}
