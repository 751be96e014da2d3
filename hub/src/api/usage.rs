//! An agent's limits and use, for itself and for operators.

use std::sync::Arc;

use axum::{Json, extract::State, http::HeaderMap};
use utoipa_axum::routes;

use super::{
    admission::Stranger,
    app::{App, Routes},
    caller::Allowed,
    extract::{Target, bearer, unauthenticated},
};
use crate::{base::Result, fleet::quotas::Limits, model::scope::AgentsRead};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(own_limits)).routes(routes!(agent_limits))
}

/// Show the calling agent its limits and use
///
/// It takes an agent token.
#[utoipa::path(
    get,
    path = "/v1/limits",
    security(("agent_token" = [])),
    responses((status = 200, body = Limits))
)]
async fn own_limits(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    headers: HeaderMap,
) -> Result<Json<Limits>> {
    let token = bearer(&headers).ok_or_else(unauthenticated)?;
    let holder = app.fleet.authentication.authenticate(token, stranger.address()).await?;
    app.fleet.quotas.of_holder(&holder).await.map(Json)
}

/// Show an agent's limits and use
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/agents/{agent}/limits",
    responses((status = 200, body = Limits))
)]
async fn agent_limits(
    State(app): State<Arc<App>>,
    caller: Allowed<AgentsRead>,
    Target(agent): Target,
) -> Result<Json<Limits>> {
    app.fleet.quotas.of_agent(&caller.actor, &caller.project, &agent).await.map(Json)
}
