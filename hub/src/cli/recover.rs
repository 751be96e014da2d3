//! `lanyard agents recover`

use serde_json::{Value, json};

use crate::{api::Api, each_agent::change_each, failure::Result, output::Output, table::cell};

#[derive(clap::Args)]
#[group(id = "recover")]
pub struct Options {
    /// Names, ids or the prefixes of tokens
    #[arg(value_name = "AGENT", required_unless_present = "all", conflicts_with = "all")]
    agents: Vec<String>,
    /// Every agent of the project that is offline and not revoked
    #[arg(long)]
    all: bool,
    /// The most live rotations that an agent has had since the backup [default: 16]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=256))]
    rotations: Option<u32>,
}

pub async fn run(
    Options { mut agents, all, rotations }: Options,
    api: &Api,
    out: Output,
) -> Result {
    if all {
        let offline = api.project(&["agents"]).query("online", Some(false)).list(None).await?.items;
        let unrevoked = offline.iter().filter(|agent| agent["status"] != "revoked");
        agents = unrevoked.map(|agent| cell(&agent["id"])).collect();
    }
    let recover = async |name: &str| {
        let request = api.project(&["agents", name, "recover"]);
        request.fields(json!({ "rotations": rotations })).post().await
    };
    let (done, failed) = change_each(&agents, out, recover).await;
    let line =
        |agent: &Value| format!("Expecting {} ({})", cell(&agent["name"]), cell(&agent["id"]));
    let lines = Vec::from_iter(done.iter().map(line));
    out.result(&json!({ "count": done.len(), "agents": done }), &lines)?;
    if !done.is_empty() {
        out.hint("For 7 days, each may come back with a credential that it was given live since the backup.");
    } else if all && failed.is_none() {
        out.hint("No agent is offline.");
    }
    failed.map_or(Ok(()), Err)
}
