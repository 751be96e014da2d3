//! `/.well-known/agent/{id}`

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa_axum::routes;

use super::{
    Routes,
    extract::{Client, Target},
};
use crate::{
    base::{Error, Result},
    hub::Hub,
    model::AgentStatus,
    operators::attempts::{self, Attempt},
};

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
#[utoipa::path(get, path = "/.well-known/agent/{id}", security(()), responses((status = 200, body = PublicAgent)))]
async fn look_up_agent(
    State(hub): State<Hub>,
    client: Client,
    Target(id): Target,
) -> Result<Json<PublicAgent>> {
    attempts::by_address(&hub, Attempt::Lookup, client.address).await?;
    let agent = hub.store().read().await?.agent_by_id(None, &id).await?;
    let agent =
        agent.filter(|agent| agent.public).ok_or_else(|| Error::not_found("public agent"))?;
    Ok(Json(PublicAgent {
        id: agent.id,
        name: agent.name,
        status: agent.status,
        online: agent.online,
    }))
}
