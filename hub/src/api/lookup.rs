//! `/.well-known/agent/{id}`

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa_axum::routes;

use super::{
    admission::Stranger,
    app::{App, Routes},
    extract::Target,
};
use crate::{base::Result, model::AgentStatus, operators::attempts::Attempt};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(look_up_agent))
}

#[derive(Serialize, utoipa::ToSchema)]
struct PublicAgent {
    id: String,
    name: String,
    status: AgentStatus,
    online: bool,
}

/// Look up an agent that is marked public
#[utoipa::path(
    get,
    path = "/.well-known/agent/{id}",
    security(()),
    responses((status = 200, body = PublicAgent))
)]
async fn look_up_agent(
    State(app): State<Arc<App>>,
    stranger: Stranger,
    Target(id): Target,
) -> Result<Json<PublicAgent>> {
    app.operators.attempts.by_address(Attempt::Lookup, stranger.address()).await?;
    let agent = app.fleet.agents.get_public(&id).await?;
    Ok(Json(PublicAgent {
        id: agent.id,
        name: agent.name,
        status: agent.status,
        online: agent.online,
    }))
}
