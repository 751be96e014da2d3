//! An agent's credentials, and replacing them.

use std::sync::Arc;

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::Allowed,
    extract::{Paging, Target},
};
use crate::{
    base::{Error, Page, Result, Window, time::rotation_grace},
    fleet::agents::MintedAgent,
    model::{
        Agent, CredentialSummary,
        scope::{AgentsRead, AgentsWrite},
    },
};

const DEFAULT_ROTATIONS: u32 = 16;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(rotate_agent))
        .routes(routes!(recover_agent))
        .routes(routes!(list_credentials))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AgentRotation {
    /// How long the old credential goes on working; 0 ends it at once.
    #[schema(default = 86400)]
    grace_seconds: Option<u32>,
    /// Hand the new credential to the agent over its connection instead of showing it.
    #[serde(default)]
    live: bool,
}

/// Give an agent a new credential
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents/{agent}/rotate",
    request_body = AgentRotation,
    responses(
        (status = 200, body = MintedAgent),
        (
            status = 202,
            body = Agent,
            description = "It will be offered over the agent's connection."
        )
    )
)]
async fn rotate_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Target(agent): Target,
    Body(request): Body<AgentRotation>,
) -> Result<Response> {
    let (actor, project) = (&caller.actor, caller.project.key);
    match request {
        AgentRotation { live: false, grace_seconds } => {
            let grace = rotation_grace(grace_seconds);
            Ok(Json(app.fleet.rotation.rotate(actor, project, &agent, grace).await?)
                .into_response())
        }
        AgentRotation { live: true, grace_seconds: None } => {
            let agent = app.fleet.rotation.rotate_live(actor, project, &agent).await?;
            Ok((StatusCode::ACCEPTED, Json(agent)).into_response())
        }
        AgentRotation { live: true, .. } => Err(Error::invalid(
            "A live rotation takes no `grace_seconds`: the old credential ends when the new one is used.",
        )),
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AgentRecovery {
    /// How many live rotations the agent may have had since the backup: 1 to 256, 16 by default.
    #[schema(minimum = 1, maximum = 256)]
    rotations: Option<u32>,
}

/// After a restore, let an agent in with the credential that it was given live since the backup
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents/{agent}/recover",
    request_body = AgentRecovery,
    responses((status = 200, body = Agent))
)]
async fn recover_agent(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsWrite>,
    Target(agent): Target,
    Body(request): Body<AgentRecovery>,
) -> Result<Json<Agent>> {
    let rotations = request.rotations.unwrap_or(DEFAULT_ROTATIONS);
    app.fleet.rotation.recover(&caller.actor, caller.project.key, &agent, rotations).await.map(Json)
}

/// List an agent's credentials, newest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/agents/{agent}/credentials",
    params(Paging),
    responses((status = 200, body = Page<CredentialSummary>))
)]
async fn list_credentials(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Target(agent): Target,
    window: Window,
) -> Result<Json<Page<CredentialSummary>>> {
    app.fleet.agents.credentials(&caller.actor, caller.project.key, &agent, window).await.map(Json)
}
