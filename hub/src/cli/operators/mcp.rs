//! `lanyard mcp`

use lanyard_hub::NewCommand;
use reqwest::{Method, Url};
use serde_json::{Value, json};

use super::key_limits::KeyLimits;
use crate::{
    api::Api,
    authority,
    connection::is_loopback,
    failure::{Failure, Result},
    output::Output,
    parse,
    secret::Destination,
    table::cell,
};

#[derive(clap::Args)]
#[command(after_help = "Without --allow-command, the assistant can only read.")]
pub struct Options {
    /// The key's name, which says whose assistant it is
    name: String,
    #[command(flatten)]
    limits: KeyLimits,
    /// How long its commands may run [default: 10m]
    #[arg(long, value_name = "DURATION", value_parser = span, requires = "allow_command")]
    timeout: Option<u64>,
    /// How long its commands may wait for an offline agent [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = span, requires = "allow_command")]
    ttl: Option<u64>,
    #[command(flatten)]
    to: Destination,
}

/// Checked here, since the hub first sees it when the key has been made.
fn span(text: &str) -> std::result::Result<u64, String> {
    let (seconds, most) = (parse::seconds(text)?, NewCommand::MAX_SPAN.as_secs());
    let wrong = || format!("expected 1s to {}d", most / 86_400);
    (1..=most).contains(&seconds).then_some(seconds).ok_or_else(wrong)
}

pub async fn run(
    Options { name, limits, timeout, ttl, to }: Options,
    api: &Api,
    out: Output,
) -> Result {
    let to = to.open()?;
    let address =
        format!("{}/v1/projects/{}/mcp", api.public_url()?.trim_end_matches('/'), api.slug());
    let mut url =
        Url::parse(&address).map_err(|error| Failure::new(format!("{address}: {error}")))?;
    for (name, seconds) in [("timeout_seconds", timeout), ("ttl_seconds", ttl)] {
        if let Some(seconds) = seconds {
            url.query_pairs_mut().append_pair(name, &seconds.to_string());
        }
    }
    check_served(api).await?;
    let has_own_authority = authority::ca_cert(api).await?.is_some();

    let may_send = parse::list(&limits.allow_command).is_some_and(|names| !names.is_empty());
    let mut scopes = vec!["agents:read", "events:read", "commands:read"];
    scopes.extend(may_send.then_some("commands:send"));
    let body = limits.added_to(json!({ "name": name, "scopes": scopes, "project": api.slug() }));
    let key = api.hub(&["v1", "api-keys"]).fields(body).post().await?;

    let headers = json!({ "Authorization": format!("Bearer {}", cell(&key["key"])) });
    let server = json!({ "type": "http", "url": url.as_str(), "headers": headers });
    let configuration = json!({ "mcpServers": { "lanyard": server } });
    let lines = Vec::from_iter(format!("{configuration:#}").lines().map(str::to_owned));
    to.put(&configuration, &lines, out)?;
    explain(&key, may_send, api, out);
    if has_own_authority {
        let print = api.command_line("authority");
        out.hint(&format!(
            "The client must trust the hub's own authority, which `{print}` prints."
        ));
    }
    if url.scheme() == "http" && !is_loopback(&url) {
        out.hint("warning: with an http:// URL, the key crosses the network unencrypted.");
    }
    Ok(())
}

/// The route takes only POST, so a hub that has it says that.
async fn check_served(api: &Api) -> Result {
    match api.project(&["mcp"]).send(Method::GET).await {
        Err(failure) if failure.is_hub_too_old() => Err(Failure::new(
            "this hub does not serve MCP: it needs an upgrade, or was built without the feature `mcp`",
        )),
        Err(failure) if failure.code() != Some("method_not_allowed") => Err(failure),
        _ => Ok(()),
    }
}

fn explain(key: &Value, may_send: bool, api: &Api, out: Output) {
    let [name, id] = ["name", "id"].map(|field| cell(&key[field]));
    let agents = match key["selector"].as_str() {
        Some(selector) => format!("the agents in {} that match {selector}", api.slug()),
        None => format!("all agents in {}", api.slug()),
    };
    out.hint(&match may_send {
        true => format!(
            "{name} can read {agents}, and run these on them: {}.",
            cell(&key["allowed_commands"])
        ),
        false => format!(
            "{name} can read {agents}. A key made with --allow-command can run commands too."
        ),
    });
    out.hint("Add this to the client's configuration. The key is shown only this once.");
    out.hint(&format!(
        "To cut it off: {}",
        api.command_line(&format!("api-keys revoke --leaked {id}"))
    ));
}
