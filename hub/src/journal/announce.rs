//! What webhooks are told. Each function here is called in the transaction that makes the change,
//! after the change. It costs one round trip if any webhook wants such messages, and else none.

use std::collections::HashMap;

use serde::Serialize;
use serde_json::{Value, json, value::RawValue};

use super::queue;
use crate::{
    base::{Result, Timestamp},
    model::{
        Agent, AuditRow, Batch, BatchState, CommandState, End, Key, Message, Payload, Project,
        WatchedAgent, Webhook,
        message::{CONNECTED, DISCONNECTED, FINISHED, HALTED, message_type},
        payload::shown,
        policy::matches,
    },
    store::{Tx, together},
};

/// Passes on the entries that are about agents. Commands and batches have calls of their own.
pub(super) async fn audited(tx: &mut Tx, rows: Vec<&AuditRow>) -> Result<()> {
    let wanted = tx.wanted_messages().await?;
    let told = rows
        .into_iter()
        .filter(|row| !row.action.starts_with("command.") && !row.action.starts_with("batch."));
    let told: Vec<_> = told
        .filter(|row| matches(&wanted, &row.action))
        .filter_map(|row| Some((message_type(&row.action)?, row.target.as_deref()?, row)))
        .collect();
    if told.is_empty() {
        return Ok(());
    }
    let ids = told.iter().map(|(_, id, _)| *id).collect();
    let projects = told.iter().filter_map(|(.., row)| row.project).collect();
    let (watched, webhooks) = together!(tx; tx.watched_by_id(ids), tx.webhooks_of(projects))?;
    let watched: HashMap<_, _> = watched.iter().map(|agent| (agent.id.as_str(), agent)).collect();
    let notice = |(kind, id, row): (_, &str, &AuditRow)| {
        let agent = watched.get(id)?;
        let detail: Value = serde_json::from_str(&row.detail).unwrap_or_default();
        let data = json!({
            "agent_id": id,
            "agent_name": agent.name,
            "actor": row.actor,
            "address": row.address,
            "detail": detail,
        });
        Some((agent.project, kind, data))
    };
    tell(tx, &webhooks, told.into_iter().filter_map(notice), |data| data);
    Ok(())
}

pub(crate) async fn presence_changed(tx: &mut Tx, agents: &[Key<Agent>]) -> Result<()> {
    let notice =
        |WatchedAgent { project, id, name, address, disconnect_reason: reason, .. }| {
            let kind = if reason.is_some() { DISCONNECTED } else { CONNECTED };
            (
                project,
                kind,
                json!({ "agent_id": id, "agent_name": name, "address": address, "reason": reason }),
            )
        };
    let (watched, webhooks) = audience(tx, agents, &[CONNECTED, DISCONNECTED]).await?;
    tell(tx, &webhooks, watched.into_iter().map(notice), |data| data);
    Ok(())
}

#[derive(Serialize)]
struct EndedCommand<'a> {
    id: &'a str,
    agent_id: &'a str,
    agent_name: &'a str,
    name: &'a str,
    state: CommandState,
    result: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    result_preview: Option<Box<RawValue>>,
    error: Option<&'a str>,
    attempts: i64,
    created_at: Timestamp,
}

pub(crate) async fn commands_ended(tx: &mut Tx, ends: &[End<'_>]) -> Result<()> {
    let kind = |end: &End<'_>| message_type(&format!("command.{}", end.state.as_str()));
    let agents: Vec<_> = ends.iter().map(|end| end.command.agent).collect();
    let kinds: Vec<_> = ends.iter().filter_map(kind).collect();
    let (watched, webhooks) = audience(tx, &agents, &kinds).await?;
    let watched: HashMap<_, _> = watched.iter().map(|agent| (agent.key, agent)).collect();
    let notices = ends.iter().filter_map(|end| {
        let agent = *watched.get(&end.command.agent)?;
        Some((agent.project, kind(end)?, (end, agent)))
    });
    tell(tx, &webhooks, notices, |(&End { command, state, error, result, .. }, agent)| {
        let result = shown(result.map(|bytes| Payload(bytes.to_vec())).as_ref());
        EndedCommand {
            id: &command.id,
            agent_id: &agent.id,
            agent_name: &agent.name,
            name: &command.name,
            state,
            result: result.json,
            result_base64: result.base64,
            result_preview: result.preview,
            error,
            attempts: command.attempts,
            created_at: command.created_at,
        }
    });
    Ok(())
}

/// Each of `batches` has just halted or finished.
pub(crate) async fn batches_stopped(tx: &mut Tx, batches: &[&Batch]) -> Result<()> {
    let kind = |batch: &Batch| if batch.state == BatchState::Halted { HALTED } else { FINISHED };
    let wanted = if batches.is_empty() { Vec::new() } else { tx.wanted_messages().await? };
    let told = batches.iter().filter(|batch| matches(&wanted, kind(batch)));
    let webhooks = tx.webhooks_of(told.map(|batch| batch.project).collect()).await?;
    let notices = batches.iter().map(|batch| (batch.project, kind(batch), batch));
    tell(tx, &webhooks, notices, |batch| {
        let (Batch { id, name, state, reason, .. }, counts) = (batch, batch.counts());
        json!({
            "id": id,
            "name": name,
            "state": state,
            "reason": reason,
            "total": counts.total(),
            "counts": counts,
        })
    });
    Ok(())
}

/// Those of `agents` whose projects have webhooks, and those webhooks. There are none if no webhook
/// wants any of `kinds`.
async fn audience(
    tx: &Tx,
    agents: &[Key<Agent>],
    kinds: &[&str],
) -> Result<(Vec<WatchedAgent>, Vec<Webhook>)> {
    let wanted = if agents.is_empty() { Vec::new() } else { tx.wanted_messages().await? };
    if !kinds.iter().any(|kind| matches(&wanted, kind)) {
        return Ok(Default::default());
    }
    together!(tx; tx.watched_by_key(agents), tx.webhooks_watching(agents))
}

/// Each notice is a project, a type, and what `data` makes the message from if anyone wants it.
fn tell<S, D: Serialize>(
    tx: &mut Tx,
    webhooks: &[Webhook],
    notices: impl Iterator<Item = (Key<Project>, &'static str, S)>,
    data: impl Fn(S) -> D,
) {
    let wants = |webhook: &Webhook, project, kind| {
        webhook.project == project && matches(&webhook.types, kind)
    };
    let now = Timestamp::now();
    let wanted = notices.filter_map(|(project, kind, source)| {
        let slug = &webhooks.iter().find(|webhook| wants(webhook, project, kind))?.slug;
        Some((project, kind, Message::new(kind, now, slug, &data(source))))
    });
    let messages: Vec<_> = wanted.collect();
    for webhook in webhooks {
        let its = messages.iter().filter(|(project, kind, _)| wants(webhook, *project, kind));
        let its: Vec<_> = its.map(|(.., message)| message).collect();
        queue::enqueue(tx, webhook, its);
    }
}
