//! `lanyard send`

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde::Serialize;
use serde_json::{Value, value::RawValue};

use crate::{
    api::{self, Api, Request},
    commands::{await_end, is_open, shown, verdict},
    failure::{Exit, Failure, Result},
    output::{self, Output},
    parse, remarks,
    table::{cell, count},
};

/// How long a request whose answer was lost is repeated, under its idempotency key.
const RESEND_FOR: Duration = Duration::from_secs(5);
/// Between repeats, since a hub without room for another waiting request answers at once.
const PAUSE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[group(id = "send")]
#[command(override_usage = "lanyard send [OPTIONS] <AGENT> <COMMAND> [JSON]\n       \
    lanyard send [OPTIONS] --label <SELECTOR> <COMMAND> [JSON]")]
pub struct Options {
    /// The agent's name, id or token prefix (left out with --label), the command, and its arguments: JSON, @FILE or -
    #[arg(required = true, num_args = 1..=3, value_name = "AGENT COMMAND JSON", allow_negative_numbers = true)]
    words: Vec<String>,
    /// Send to every agent that matches: role=web, zone!=eu, canary or !canary; may be repeated
    #[arg(short, long, alias = "selector", value_name = "SELECTOR", value_parser = parse::selector)]
    label: Vec<String>,
    /// How long it may run [default: 60s]
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
    timeout: Option<u64>,
    /// How long it may wait for an agent that is offline [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
    ttl: Option<u64>,
    /// Send it again if the agent restarts before answering; it may then run twice
    #[arg(long)]
    retry: bool,
    /// How long to wait here for the result [default: 5s longer than --timeout]
    #[arg(long, value_name = "DURATION", value_parser = parse::duration)]
    wait: Option<Duration>,
    /// Only queue it, and print its id
    #[arg(long, conflicts_with = "wait")]
    no_wait: bool,
    /// Repeating a send with the same key gives the same command instead of a second one
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
}

#[derive(Serialize)]
struct NewCommand<'a> {
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    selector: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    args: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl_seconds: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    timeout_seconds: Option<u64>,
    retry: bool,
}

pub async fn run(options: Options, api: &Api, out: Output) -> Result {
    let selector = Some(options.label.join(",")).filter(|terms| !terms.is_empty());
    let (route, name, args) = match (&selector, &options.words[..]) {
        (None, [agent, name, args @ ..]) => {
            (api.project(&["agents", agent, "commands"]), name, args)
        }
        (Some(_), [name, args @ ..]) if args.len() < 2 => (api.project(&["commands"]), name, args),
        _ => {
            return Err(Failure::usage(
                "give AGENT COMMAND [JSON], or --label SELECTOR COMMAND [JSON]",
            ));
        }
    };
    let args = args.first().map(|json| parse::json(json)).transpose();
    let args = args.map_err(|error| Failure::usage(format!("the command's arguments: {error}")))?;
    let body = NewCommand {
        name,
        selector,
        args,
        ttl_seconds: options.ttl,
        timeout_seconds: options.timeout,
        retry: options.retry,
    };
    remarks::on_selector(&options.label, out);
    let key = options.idempotency_key.unwrap_or_else(|| format!("cli-{:032x}", fastrand::u128(..)));
    let request = route.body(&body).idempotency_key(&key);
    let wait = options.wait.unwrap_or(Duration::from_secs(options.timeout.unwrap_or(60) + 5));
    let deadline = (!options.no_wait).then(|| Instant::now() + wait);
    match body.selector {
        None => to_one(request, deadline, api, out).await,
        Some(_) => to_many(request, deadline, api, out).await,
    }
}

async fn create(request: Request<'_>) -> Result<Value> {
    api::patiently(Some(Instant::now() + RESEND_FOR), async || request.post().await).await
}

async fn to_one(request: Request<'_>, deadline: Option<Instant>, api: &Api, out: Output) -> Result {
    let Some(deadline) = deadline else {
        let command = create(request).await?;
        return out.result(&command, &[cell(&command["id"])]);
    };
    let left = || deadline.saturating_duration_since(Instant::now());
    let mut command = create(request.clone().wait(left().min(Duration::from_secs(2)))).await?;
    if is_open(&command) && !left().is_zero() {
        out.hint(&format!(
            "{} is {}. Waiting; Ctrl-C does not cancel it.",
            cell(&command["id"]),
            cell(&command["state"])
        ));
    }
    match await_end(command.clone(), deadline, api).await {
        // A key that may send and not read learns the result by repeating its request.
        Err(failure) if failure.code() == Some("permission_denied") => {
            while is_open(&command) && !left().is_zero() {
                tokio::time::sleep(PAUSE.min(left())).await;
                command = create(request.clone().wait(left())).await?;
            }
        }
        ended => command = ended?,
    }
    let command = shown(command, out);
    out.result(&command, Option::as_slice(&command["result"].as_str().map(str::to_owned)))?;
    if let Some(preview) = command["result_preview"].as_str() {
        out.hint(&format!("That is MessagePack which JSON cannot hold. It reads as: {preview}"));
    }
    verdict(&command)
}

async fn to_many(
    request: Request<'_>,
    deadline: Option<Instant>,
    api: &Api,
    out: Output,
) -> Result {
    let mut batch = create(request).await?;
    let id = cell(&batch["batch"]);
    let [total, skipped] =
        ["count", "skipped_count"].map(|field| batch[field].as_u64().unwrap_or(0));
    let named = batch["skipped"].as_array().map_or(&[][..], Vec::as_slice);
    for agent in named {
        out.hint(&format!("Skipped {}: {}", cell(&agent["agent_name"]), cell(&agent["code"])));
    }
    if let unnamed @ 1.. = skipped.saturating_sub(named.len() as u64) {
        out.hint(&format!("Skipped {unnamed} more, which the hub does not name."));
    }
    let mut commands = Vec::new();
    match deadline.filter(|_| total > 0) {
        None => out.result(&batch, &[id.clone()][..total.min(1) as usize])?,
        Some(deadline) => {
            out.hint(&format!("Sent to {} as {id}.", count(total, "agent")));
            commands = await_batch(&id, deadline, api)
                .await?
                .into_iter()
                .rev()
                .map(|c| shown(c, out))
                .collect();
            if out.is_json() {
                batch["commands"] = commands.clone().into();
                output::line(&batch.to_string())?;
            } else {
                let columns = [
                    ("AGENT", "/agent_name"),
                    ("ID", "/id"),
                    ("STATE", "/state"),
                    ("RESULT", "/result"),
                    ("ERROR", "/error"),
                ];
                out.table(commands.clone(), &columns, "")?;
            }
        }
    }
    let open = commands.iter().filter(|command| is_open(command)).count() as u64;
    let failed =
        commands.iter().filter(|c| !is_open(c) && c["state"] != "succeeded").count() as u64;
    let (all, bad) = (total + skipped, failed + skipped);
    let counts = counts(&commands, total, skipped);
    let see = format!("see `lanyard commands list --batch {id}`");
    let (exit, message) = match (bad, open) {
        _ if all == 0 => return Err(Failure::new("no agent matches")),
        (0, 0) => return Ok(()),
        (0, _) => {
            (Exit::CommandPending, format!("{open} of {all} have not ended ({counts}); {see}"))
        }
        (_, 0) => (Exit::CommandFailed, format!("{bad} of {all} did not succeed ({counts})")),
        _ => {
            let lacking = bad + open;
            (
                Exit::CommandFailed,
                format!("{lacking} of {all} have not succeeded ({counts}); {see}"),
            )
        }
    };
    Err(Failure::with(exit, message))
}

/// Such as `3 failed, 1 queued, 16 succeeded`. Of the `total` that were sent, `commands` are those
/// that were waited for.
fn counts(commands: &[Value], total: u64, skipped: u64) -> String {
    let unseen = total.saturating_sub(commands.len() as u64);
    let mut counts =
        BTreeMap::from([("skipped".into(), skipped), ("not waited for".into(), unseen)]);
    commands.iter().for_each(|command| *counts.entry(cell(&command["state"])).or_default() += 1);
    counts.retain(|_, count| *count > 0);
    Vec::from_iter(counts.iter().map(|(state, count)| format!("{count} {state}"))).join(", ")
}

/// Waits on one open command at a time, so that a large batch is listed only once.
async fn await_batch(id: &str, deadline: Instant, api: &Api) -> Result<Vec<Value>> {
    let batch = api.project(&["commands"]).query("batch", Some(id));
    loop {
        for state in ["queued", "sent"] {
            let open = batch.clone().query("state", Some(state));
            while Instant::now() < deadline
                && let Some(command) =
                    api::patiently(Some(deadline), async || open.list(Some(1)).await)
                        .await?
                        .items
                        .pop()
            {
                await_end(command, deadline, api).await?;
            }
        }
        // One that was sent may have gone back to the queue meanwhile.
        let commands = batch.list(None).await?.items;
        if Instant::now() >= deadline || !commands.iter().any(is_open) {
            return Ok(commands);
        }
    }
}
