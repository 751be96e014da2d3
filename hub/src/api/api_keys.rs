//! `/v1/api-keys` and `/v1/scopes`

use std::sync::Arc;

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::Caller,
    detached::to_the_end,
    extract::{Paging, Params, Target},
};
use crate::{
    base::{Page, Result, Window},
    model::{Role, Scope, ShownApiKey, leftovers::Leftovers},
    operators::api_keys::{
        issuing::{ApiKeyRotation, IssuedApiKey, NewApiKey},
        lookup::KeyName,
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_scopes))
        .routes(routes!(create_api_key, list_api_keys))
        .routes(routes!(show_api_key, revoke_api_key))
        .routes(routes!(rotate_api_key))
        .routes(routes!(show_api_key_leftovers))
}

#[derive(Serialize, ToSchema)]
struct ScopeEntry {
    scope: Scope,
    description: &'static str,
    /// The roles that have it.
    roles: Vec<Role>,
    /// Only hub owners and keys that are bound to no project can hold it.
    hub_wide: bool,
}

/// List the scopes
#[utoipa::path(get, path = "/v1/scopes", responses((status = 200, body = Page<ScopeEntry>)))]
async fn list_scopes(_: Caller) -> Json<Page<ScopeEntry>> {
    let items = Scope::ALL.iter().map(|&scope| ScopeEntry {
        scope,
        description: scope.about(),
        roles: Role::ALL.into_iter().filter(|role| *role >= scope.role()).collect(),
        hub_wide: scope.is_hub_wide(),
    });
    Json(Page { items: items.collect(), next: None })
}

/// Create an API key
///
/// It cannot hold more than the caller does.
#[utoipa::path(
    post,
    path = "/v1/api-keys",
    request_body = NewApiKey,
    responses((status = 201, body = IssuedApiKey))
)]
async fn create_api_key(
    State(app): State<Arc<App>>,
    caller: Caller,
    Body(new): Body<NewApiKey>,
) -> Result<(StatusCode, Json<IssuedApiKey>)> {
    Ok((StatusCode::CREATED, Json(app.operators.api_keys.create(&caller.principal, new).await?)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Only the keys that are bound to this project.
    project: Option<String>,
}

/// List API keys
#[utoipa::path(
    get,
    path = "/v1/api-keys",
    params(Filter, Paging),
    responses((status = 200, body = Page<ShownApiKey>))
)]
async fn list_api_keys(
    State(app): State<Arc<App>>,
    caller: Caller,
    Params(filter): Params<Filter>,
    window: Window,
) -> Result<Json<Page<ShownApiKey>>> {
    app.operators
        .api_keys
        .list(&caller.principal, filter.project.as_deref(), window)
        .await
        .map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Among {
    /// If the path has a key's name, look for it only among the keys of this project.
    project: Option<String>,
}

impl Among {
    fn name<'a>(&'a self, text: &'a str) -> KeyName<'a> {
        KeyName { text, project: self.project.as_deref() }
    }
}

/// Show an API key
///
/// Here and in the other routes it is named by its id, prefix or name.
#[utoipa::path(
    get,
    path = "/v1/api-keys/{id}",
    params(Among),
    responses((status = 200, body = ShownApiKey))
)]
async fn show_api_key(
    State(app): State<Arc<App>>,
    caller: Caller,
    Target(id): Target,
    Params(among): Params<Among>,
) -> Result<Json<ShownApiKey>> {
    app.operators.api_keys.show(&caller.principal, among.name(&id)).await.map(Json)
}

/// Rotate an API key
#[utoipa::path(
    post,
    path = "/v1/api-keys/{id}/rotate",
    params(Among),
    request_body = ApiKeyRotation,
    responses((status = 200, body = IssuedApiKey))
)]
async fn rotate_api_key(
    State(app): State<Arc<App>>,
    caller: Caller,
    Target(id): Target,
    Params(among): Params<Among>,
    Body(rotation): Body<ApiKeyRotation>,
) -> Result<Json<IssuedApiKey>> {
    app.operators.api_keys.rotate(&caller.principal, among.name(&id), rotation).await.map(Json)
}

/// Show what outlives an API key
///
/// That is what it, or a key that it made, has set going or handed out.
#[utoipa::path(
    get,
    path = "/v1/api-keys/{id}/leftovers",
    params(Among),
    responses((status = 200, body = Leftovers))
)]
async fn show_api_key_leftovers(
    State(app): State<Arc<App>>,
    caller: Caller,
    Target(id): Target,
    Params(among): Params<Among>,
) -> Result<Json<Leftovers>> {
    let id = app.operators.api_keys.id_of(&caller.principal, among.name(&id)).await?;
    app.operators.api_keys.leftovers(&caller.principal, id, None).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Revocation {
    /// Whether to cancel its open commands and batches too. With either value, the answer says what
    /// outlives the key.
    leaked: Option<bool>,
}

/// Revoke an API key for good
#[utoipa::path(
    delete,
    path = "/v1/api-keys/{id}",
    params(Among, Revocation),
    responses(
        (status = 204, description = "Revoked"),
        (status = 200, body = Leftovers, description = "Revoked, and `leaked` was given.")
    )
)]
async fn revoke_api_key(
    State(app): State<Arc<App>>,
    caller: Caller,
    Target(id): Target,
    Params(among): Params<Among>,
    Params(Revocation { leaked }): Params<Revocation>,
) -> Result<Response> {
    let keys = &app.operators.api_keys;
    let id = keys.revoke(&caller.principal, among.name(&id), leaked == Some(true)).await?;
    let cancelled = match leaked {
        None => return Ok(StatusCode::NO_CONTENT.into_response()),
        Some(false) => None,
        Some(true) => {
            let (leaks, actor, id) =
                (app.fleet.leaks.clone(), caller.principal.actor.clone(), id.clone());
            Some(to_the_end(async move { leaks.cancel_all(&actor, &id).await }).await?)
        }
    };
    Ok(Json(keys.leftovers(&caller.principal, id, cancelled).await?).into_response())
}
