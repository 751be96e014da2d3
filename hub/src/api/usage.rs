//! An agent's limits and use, for itself and for operators.

use axum::{Json, extract::State, http::HeaderMap};
use utoipa_axum::routes;

use super::{
    Routes,
    caller::Allowed,
    extract::{Client, Target, bearer, unauthenticated},
};
use crate::{
    base::Result,
    fleet::{
        agents, credentials,
        usage::{self, Limits},
    },
    hub::Hub,
    model::{Policy, scope::AgentsRead},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(own_limits)).routes(routes!(agent_limits))
}

/// Show the calling agent its limits and use
///
/// It takes an agent token.
#[utoipa::path(get, path = "/v1/limits", security(("agent_token" = [])), responses((status = 200, body = Limits)))]
async fn own_limits(
    State(hub): State<Hub>,
    client: Client,
    headers: HeaderMap,
) -> Result<Json<Limits>> {
    let token = bearer(&headers).ok_or_else(unauthenticated)?;
    let access = credentials::authenticate(&hub, token, client.address).await?.access;
    let policy = Policy::clone(&access.policy);
    usage::limits(&mut hub.store().read().await?, access.agent, policy).await.map(Json)
}

/// Show an agent's limits and use
#[utoipa::path(get, path = "/v1/projects/{slug}/agents/{agent}/limits", responses((status = 200, body = Limits)))]
async fn agent_limits(
    State(hub): State<Hub>,
    caller: Allowed<AgentsRead>,
    Target(agent): Target,
) -> Result<Json<Limits>> {
    let mut db = hub.store().read().await?;
    let agent = agents::find(&mut db, caller.project.key, &agent).await?;
    usage::limits(&mut db, agent.key, agent.policy.over(caller.project.policy.clone()))
        .await
        .map(Json)
}
