//! `lanyard_find_agents`

use rmcp::model::CallToolResult;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    call::{self, Call},
    names, untrusted,
};
use crate::{
    api::caller::Allowed,
    base::{Cursor, Page, Result, Window},
    model::{Agent, AgentFilter, AgentStatus, CatalogEntry, reference, scope::AgentsRead},
};

/// For an agent's labels, and for what it says of itself.
const MAX_MAP_BYTES: usize = 2 << 10;
const MAX_ENTRY_BYTES: usize = 16 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Arguments {
    search: Option<String>,
    selector: Option<String>,
    command: Option<String>,
    online: Option<bool>,
    after: Option<Cursor>,
    limit: Option<usize>,
}

pub(super) async fn find(
    Call { app, .. }: Call,
    caller: Allowed<AgentsRead>,
    arguments: String,
) -> Result<CallToolResult> {
    let Arguments { search, selector, command, online, after, limit } = call::parse(arguments)?;
    let (actor, project) = (&caller.actor, caller.project.key);
    // Models fill a text that they do not need with nothing.
    let [search, selector, command] =
        [search, selector, command].map(|it| it.filter(|it| !it.is_empty()));
    command.as_deref().map(|name| actor.reach.require_command(name)).transpose()?;
    let filter = AgentFilter {
        selector: selector.map(|text| text.parse()).transpose()?,
        statuses: vec![AgentStatus::Active, AgentStatus::Frozen, AgentStatus::Expired],
        online,
        search: search.map(|text| reference::public_part(&text).to_owned()),
        command: command.clone(),
        ..AgentFilter::default()
    };
    let window = Window { after, limit: call::limit(limit)? };
    let Page { items, next } = app.fleet.agents.list(actor, project, filter, window).await?;
    let mut agents = call::page(items.iter().map(view));
    if let ([agent], None) = (&items[..], next) {
        let mut entries = app.fleet.catalogs.of_agent(actor, project, &agent.id).await?;
        entries.retain(|entry| command.as_ref().is_none_or(|name| *name == entry.name));
        let commands = call::page(entries.iter().map(command_view));
        if commands.len() < entries.len() {
            agents[0]["commands_left_out"] = (entries.len() - commands.len()).into();
        }
        agents[0]["untrusted"]["commands"] = commands.into();
    }
    let is_cut = agents.len() < items.len();
    let next = if is_cut { Some(items[agents.len() - 1].key.cursor()) } else { next };
    Ok(call::answer(json!({ "agents": agents, "next": next }), false))
}

/// It leaves out addresses and credentials' prefixes, which a model has no use for.
fn view(agent: &Agent) -> Value {
    let info = agent.connection.as_ref().map(|connection| &connection.info);
    json!({
        "id": agent.id,
        "name": agent.name,
        "status": agent.status,
        "online": agent.online,
        "last_seen_at": agent.last_seen_at,
        "labels": untrusted::fit(json!(agent.labels), MAX_MAP_BYTES),
        "untrusted": { "info": untrusted::fit(json!(info), MAX_MAP_BYTES) },
    })
}

fn command_view(entry: &CatalogEntry) -> Value {
    let schema = entry.input_schema.as_deref().and_then(|text| serde_json::from_str(text).ok());
    json!({
        "name": entry.name,
        "tool": names::tool_for(&entry.name),
        "description": untrusted::fit(json!(entry.description), MAX_ENTRY_BYTES / 4),
        "input_schema": untrusted::fit(schema.unwrap_or_default(), MAX_ENTRY_BYTES),
        "read_only": entry.read_only,
    })
}
