//! What webhooks are told. Each function here is called in the transaction that makes the change,
//! and costs a project without webhooks one small query.

use std::collections::HashMap;

use serde::Serialize;
use serde_json::{Value, json, value::RawValue};

use super::queue;
use crate::{
    base::{Result, Timestamp},
    model::{
        Agent, AuditRow, CommandState, End, Key, Message, Payload, Project, WatchedAgent, Webhook,
        message::{CONNECTED, DISCONNECTED, message_type},
        payload::shown,
        policy::matches,
    },
    store::Tx,
};

/// Passes on the entries that are about agents. A command's end has its own call, with its result.
pub(super) async fn audited(tx: &mut Tx, rows: impl Iterator<Item = &AuditRow>) -> Result<()> {
    let told = rows.filter(|row| !row.action.starts_with("command."));
    let told: Vec<_> = told
        .filter_map(|row| Some((message_type(&row.action)?, row.target.as_deref()?, row)))
        .collect();
    let watched = tx.watched_by_id(told.iter().map(|(_, id, _)| *id).collect()).await?;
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
    tell(tx, told.into_iter().filter_map(notice).collect(), |data| data).await
}

/// Call it after the agents' presence has been written.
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
    let notices = tx.watched_by_key(agents.to_vec()).await?.into_iter().map(notice).collect();
    tell(tx, notices, |data| data).await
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
    error: Option<&'a str>,
    attempts: i64,
    created_at: Timestamp,
}

pub(crate) async fn commands_ended(tx: &mut Tx, ends: &[End<'_>]) -> Result<()> {
    let watched = tx.watched_by_key(ends.iter().map(|end| end.command.agent).collect()).await?;
    let watched: HashMap<_, _> = watched.iter().map(|agent| (agent.key, agent)).collect();
    let notices = ends.iter().filter_map(|end| {
        let agent = *watched.get(&end.command.agent)?;
        Some((
            agent.project,
            message_type(&format!("command.{}", end.state.as_str()))?,
            (end, agent),
        ))
    });
    tell(tx, notices.collect(), |(&End { command, state, error, result }, agent)| {
        let (result, result_base64) = shown(result.map(|bytes| Payload(bytes.to_vec())).as_ref());
        EndedCommand {
            id: &command.id,
            agent_id: &agent.id,
            agent_name: &agent.name,
            name: &command.name,
            state,
            result,
            result_base64,
            error,
            attempts: command.attempts,
            created_at: command.created_at,
        }
    })
    .await
}

/// Each notice is a project, a type, and what `data` makes the message from if anyone wants it.
async fn tell<S, D: Serialize>(
    tx: &mut Tx,
    notices: Vec<(Key<Project>, &'static str, S)>,
    data: impl Fn(S) -> D,
) -> Result<()> {
    let mut projects: Vec<_> = notices.iter().map(|(project, ..)| *project).collect();
    projects.sort_unstable();
    projects.dedup();
    let webhooks = tx.webhooks_of(projects).await?;
    let wants = |webhook: &Webhook, project, kind| {
        webhook.project == project && matches(&webhook.types, kind)
    };
    let now = Timestamp::now();
    let wanted = notices.into_iter().filter_map(|(project, kind, source)| {
        let slug = &webhooks.iter().find(|webhook| wants(webhook, project, kind))?.slug;
        Some((project, kind, Message::new(kind, now, slug, &data(source))))
    });
    let messages: Vec<_> = wanted.collect();
    for webhook in &webhooks {
        let its = messages.iter().filter(|(project, kind, _)| wants(webhook, *project, kind));
        let its: Vec<_> = its.map(|(.., message)| message).collect();
        queue::enqueue(tx, webhook, its).await?;
    }
    Ok(())
}
