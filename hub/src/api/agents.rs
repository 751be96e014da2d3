//! `P/agents`

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::Allowed,
    extract::{Paging, Params, Target},
};
use crate::{
    base::{Page, Result, Window},
    fleet::{
        agents::{AgentChange, MintedAgent, NewAgent},
        selection::offline_since,
    },
    model::{
        Agent, AgentFilter, AgentStatus, ConnectionRecord, FleetCounts, reference,
        scope::{AgentsRead, AgentsWrite},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_agent, list_agents))
        .routes(routes!(show_agent, update_agent))
        .routes(routes!(list_connections))
        .routes(routes!(count_agents))
}

/// Mint an agent
///
/// Its token and secret are shown only this once.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents",
    request_body = NewAgent,
    responses((status = 201, body = MintedAgent))
)]
async fn create_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Body(new): Body<NewAgent>,
) -> Result<(StatusCode, Json<MintedAgent>)> {
    let minted = app.fleet.agents.mint(&caller.actor, caller.project.key, new).await?;
    Ok((StatusCode::CREATED, Json(minted)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filters {
    /// Labels, such as `role=web,zone!=eu`.
    selector: Option<String>,
    #[param(inline)]
    status: Option<AgentStatus>,
    online: Option<bool>,
    /// Only those that have had no connection for at least this long.
    offline_seconds: Option<u32>,
    /// Part of a name, the start of one followed by `*`, an id, or the prefix of a token.
    search: Option<String>,
    /// The enrolment token that they came from, by id, prefix or name.
    enrollment_token: Option<String>,
    /// Whether they are suspected of being cloned, or have sent a bad signature.
    flagged: Option<bool>,
}

/// List agents, oldest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/agents",
    params(Filters, Paging),
    responses((status = 200, body = Page<Agent>))
)]
async fn list_agents(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Params(filters): Params<Filters>,
    window: Window,
) -> Result<Json<Page<Agent>>> {
    let Filters {
        selector,
        status,
        online,
        offline_seconds,
        search,
        mut enrollment_token,
        flagged,
    } = filters;
    if let Some(token) = &mut enrollment_token {
        *token = app.fleet.enrollments.id_of(&caller.actor, caller.project.key, token).await?;
    }
    let filter = AgentFilter {
        selector: selector.filter(|text| !text.is_empty()).map(|text| text.parse()).transpose()?,
        statuses: status.into_iter().collect(),
        online,
        search: search.map(|text| reference::public_part(&text).to_owned()),
        enrollment_token,
        flagged,
        offline_since: offline_since(offline_seconds),
        ..AgentFilter::default()
    };
    app.fleet.agents.list(&caller.actor, caller.project.key, filter, window).await.map(Json)
}

/// Show an agent
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/agents/{agent}",
    responses((status = 200, body = Agent))
)]
async fn show_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Target(agent): Target,
) -> Result<Json<Agent>> {
    app.fleet.agents.get(&caller.actor, caller.project.key, &agent).await.map(Json)
}

/// Rename or relabel an agent, or set its expiry or policy
#[utoipa::path(
    patch,
    path = "/v1/projects/{slug}/agents/{agent}",
    request_body = AgentChange,
    responses((status = 200, body = Agent))
)]
async fn update_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Target(agent): Target,
    Body(change): Body<AgentChange>,
) -> Result<Json<Agent>> {
    app.fleet.agents.update(&caller.actor, caller.project.key, &agent, change).await.map(Json)
}

/// List an agent's connections, newest first
///
/// The history is bounded, and has send-only connections too.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/agents/{agent}/connections",
    params(Paging),
    responses((status = 200, body = Page<ConnectionRecord>))
)]
async fn list_connections(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Target(agent): Target,
    window: Window,
) -> Result<Json<Page<ConnectionRecord>>> {
    app.fleet.agents.connections(&caller.actor, caller.project.key, &agent, window).await.map(Json)
}

/// Count agents
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/fleet",
    responses((status = 200, body = FleetCounts))
)]
async fn count_agents(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
) -> Result<Json<FleetCounts>> {
    app.fleet.agents.count(&caller.actor, caller.project.key).await.map(Json)
}
