//! Sending to many agents, as a batch.

use std::time::Instant;

use serde_json::Value;

use super::order::Order;
use crate::{
    batch::{self, Counts},
    failure::{Failure, Result},
    follow::{self, Watch},
    outcome::{await_end, shown},
    output,
    patience::patiently,
    table::{cell, count},
};

const NO_MATCH: &str = "no agent matches";

/// `--dry-run`
pub async fn name_targets(order: &Order<'_>, command: &str) -> Result {
    let (answer, out) = (order.place(None).await?, order.out);
    let total = answer["count"].as_u64().unwrap_or(0);
    let agents = answer["agents"].as_array().cloned().unwrap_or_default();
    if out.is_json() {
        output::line(&answer.to_string())?;
    } else if !agents.is_empty() {
        let (named, all) = (agents.len() as u64, count(total, "agent"));
        let columns = [("AGENT", "/agent_name"), ("ID", "/agent_id"), ("ONLINE", "/online")];
        out.table(agents, &columns, "")?;
        let whom = if order.options.any { "one of these agents" } else { &all };
        out.hint(&format!("Would send {command} to {whom}. Nothing was sent."));
        if named < total {
            out.hint(&format!("The hub names only the first {named}."));
        }
    }
    name_skipped(&answer, order);
    if total == 0 { Err(Failure::new(NO_MATCH)) } else { Ok(()) }
}

pub async fn send(order: &Order<'_>) -> Result {
    let Order { api, out, deadline, .. } = *order;
    let mut answer = order.place(None).await?;
    let (id, total) = (cell(&answer["batch"]), answer["count"].as_u64().unwrap_or(0));
    let (skipped, mut counts) = (name_skipped(&answer, order), Counts::default());
    counts.add("skipped", skipped);
    if order.options.no_wait || total == 0 {
        out.result(&answer, &[id.clone()][..total.min(1) as usize])?;
        counts.add("not waited for", total);
        return if counts.all() == 0 { Err(Failure::new(NO_MATCH)) } else { counts.verdict(&id) };
    }
    batch::outlives_ctrl_c(&id, api);
    out.hint(&format!("Sent to {} as {id}.", count(total, "agent")));

    let batch = match Watch::start(&id, deadline, api, out).await {
        Ok(watch) if order.is_live() => {
            return follow::batch::show(watch, 0, api, out).await?.verdict(skipped, api);
        }
        Ok(watch) => Some(watch.settle().await?),
        // The hub is an older one, or in a cluster the node that took the request is.
        Err(failure) if failure.code() == Some("not_found") => {
            order.excuse(&failure);
            await_each(&id, order).await?;
            None
        }
        Err(failure) => return Err(failure),
    };
    let listing = api.project(&["commands"]).query("batch", Some(&id));
    let commands = patiently(Some(deadline), async || listing.list(None).await).await?.items;
    let commands = Vec::from_iter(commands.into_iter().rev().map(|command| shown(command, out)));
    commands.iter().for_each(|command| counts.add(&cell(&command["state"]), 1));
    counts.add("not waited for", total.saturating_sub(commands.len() as u64));
    // Without a rollout, a batch stops early only if somebody has stepped in.
    let batch = batch.filter(|it| order.options.is_rollout() || !it.0["stopped_at"].is_null());
    if out.is_json() {
        answer["commands"] = commands.into();
        if let Some(batch) = &batch {
            (answer["state"], answer["reason"]) = (batch.state().into(), batch.0["reason"].clone());
        }
        output::line(&answer.to_string())?;
    } else {
        let columns = [
            ("AGENT", "/agent_name"),
            ("ID", "/id"),
            ("STATE", "/state"),
            ("RESULT", "/result"),
            ("ERROR", "/error"),
        ];
        out.table(commands, &columns, "")?;
    }
    batch.map_or_else(|| counts.verdict(&id), |batch| batch.verdict(skipped, api))
}

/// Returns how many were skipped against the sender's wish, which is not those of `--online`.
fn name_skipped(answer: &Value, order: &Order<'_>) -> u64 {
    let skipped = answer["skipped_count"].as_u64().unwrap_or(0);
    let named = answer["skipped"].as_array().map_or(&[][..], Vec::as_slice);
    for agent in named {
        let (name, code) = (cell(&agent["agent_name"]), cell(&agent["code"]));
        order.out.hint(&format!("Skipped {name}: {code}"));
    }
    if let unnamed @ 1.. = skipped.saturating_sub(named.len() as u64) {
        order.out.hint(&format!("Skipped {unnamed} more, which the hub does not name."));
    }
    match named.iter().filter(|agent| agent["code"] == "offline").count() {
        offline if offline == named.len() && order.options.online => 0,
        offline => skipped.saturating_sub(offline as u64),
    }
}

/// Waits on one open command at a time, until none is left.
async fn await_each(id: &str, order: &Order<'_>) -> Result {
    let Order { api, deadline, .. } = *order;
    let batch = api.project(&["commands"]).query("batch", Some(id));
    // One that was sent may go back to the queue, so it takes a whole pass that finds nothing.
    let mut found_any = true;
    while std::mem::take(&mut found_any) {
        for state in ["queued", "sent"] {
            let open = batch.clone().query("state", Some(state));
            while Instant::now() < deadline
                && let Some(command) =
                    patiently(Some(deadline), async || open.list(Some(1)).await).await?.items.pop()
            {
                found_any = true;
                await_end(command, deadline, api).await?;
            }
        }
    }
    Ok(())
}
