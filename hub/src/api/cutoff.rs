//! Freezing, revoking and forgetting agents, singly and in bulk.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::Allowed,
    detached::to_the_end,
    extract::Target,
};
use crate::{
    base::Result,
    fleet::{
        cutoff::Cut,
        selection::{BulkOutcome, BulkRequest},
    },
    model::{
        Agent,
        scope::{AgentsRevoke, AgentsWrite},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(revoke_agent))
        .routes(routes!(freeze_agent))
        .routes(routes!(unfreeze_agent))
        .routes(routes!(revoke_agents))
        .routes(routes!(freeze_agents))
        .routes(routes!(forget_agent))
        .routes(routes!(forget_agents))
}

/// Revoke an agent for good
///
/// Once this has answered, nothing more from it is stored and no command is dispatched to it.
#[utoipa::path(
    delete,
    path = "/v1/projects/{slug}/agents/{agent}",
    responses((status = 204, description = "It is revoked."))
)]
async fn revoke_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRevoke>,
    Target(agent): Target,
) -> Result<StatusCode> {
    app.fleet.cutoff.cut(&caller.actor, caller.project.key, &agent, Cut::Revoke).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Freeze an agent
///
/// It is cut off as if revoked, until it is unfrozen. Its queued commands wait.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents/{agent}/freeze",
    responses((status = 200, body = Agent))
)]
async fn freeze_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRevoke>,
    Target(agent): Target,
) -> Result<Json<Agent>> {
    app.fleet.cutoff.cut(&caller.actor, caller.project.key, &agent, Cut::Freeze).await.map(Json)
}

/// Unfreeze an agent
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents/{agent}/unfreeze",
    responses((status = 200, body = Agent))
)]
async fn unfreeze_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Target(agent): Target,
) -> Result<Json<Agent>> {
    app.fleet.cutoff.unfreeze(&caller.actor, caller.project.key, &agent).await.map(Json)
}

/// Revoke agents by selector, enrolment token or time offline
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/bulk/revoke",
    request_body = BulkRequest,
    responses((status = 200, body = BulkOutcome))
)]
async fn revoke_agents(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRevoke>,
    Body(request): Body<BulkRequest>,
) -> Result<Json<BulkOutcome>> {
    bulk(app, caller, request, Cut::Revoke).await
}

/// Freeze agents by selector, enrolment token or time offline
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/bulk/freeze",
    request_body = BulkRequest,
    responses((status = 200, body = BulkOutcome))
)]
async fn freeze_agents(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRevoke>,
    Body(request): Body<BulkRequest>,
) -> Result<Json<BulkOutcome>> {
    bulk(app, caller, request, Cut::Freeze).await
}

/// Forget a revoked agent
///
/// It is deleted with its credentials and connections. Its events, commands and audit entries stay.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents/{agent}/forget",
    responses((status = 204, description = "It is forgotten."))
)]
async fn forget_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Target(agent): Target,
) -> Result<StatusCode> {
    app.fleet.forgetting.forget(&caller.actor, caller.project.key, &agent).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Forget revoked agents by selector, enrolment token or time offline
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/bulk/forget",
    request_body = BulkRequest,
    responses((status = 200, body = BulkOutcome))
)]
async fn forget_agents(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Body(request): Body<BulkRequest>,
) -> Result<Json<BulkOutcome>> {
    let work = async move {
        app.fleet.forgetting.forget_many(&caller.actor, caller.project.key, request).await
    };
    to_the_end(work).await.map(Json)
}

async fn bulk(
    app: Arc<App>,
    caller: Allowed<AgentsRevoke>,
    request: BulkRequest,
    cut: Cut,
) -> Result<Json<BulkOutcome>> {
    let work = async move {
        app.fleet.cutoff.cut_many(&caller.actor, caller.project.key, request, cut).await
    };
    to_the_end(work).await.map(Json)
}
