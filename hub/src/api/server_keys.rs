//! `/v1/server-keys` and `/v1/master-key`

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::HubWide,
    detached::to_the_end,
    extract::Target,
};
use crate::{
    base::{Error, Page, Result},
    model::{Purpose, Role, Token, scope::HubManage},
    operators::server_keys::{ReplacedMasterKey, RotatedServerKey, ServerKey},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_server_keys))
        .routes(routes!(rotate_server_key))
        .routes(routes!(replace_master_key))
}

/// List the server keys in use
#[utoipa::path(get, path = "/v1/server-keys", responses((status = 200, body = Page<ServerKey>)))]
async fn list_server_keys(
    State(app): State<Arc<App>>,
    _: HubWide<HubManage>,
) -> Result<Json<Page<ServerKey>>> {
    Ok(Json(Page { items: app.operators.server_keys.list().await?, next: None }))
}

/// Rotate a server key
///
/// The purpose is `digest`, `secret`, `jwt` or `audit`.
#[utoipa::path(
    post,
    path = "/v1/server-keys/{purpose}/rotate",
    responses((status = 200, body = RotatedServerKey))
)]
async fn rotate_server_key(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Target(purpose): Target,
) -> Result<Json<RotatedServerKey>> {
    let purpose = Purpose::named(&purpose).ok_or_else(|| {
        Error::not_found("server key: they are `digest`, `secret`, `jwt` and `audit`")
    })?;
    to_the_end(async move { app.operators.server_keys.rotate(&caller.actor, purpose).await })
        .await
        .map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewMasterKey {
    /// If left out, a hub that keeps its master key in `master.key` makes one.
    #[schema(value_type = Option<String>, pattern = "^[0-9a-fA-F]{64}$")]
    master_key: Option<Token>,
}

/// Replace the master key
#[utoipa::path(
    post,
    path = "/v1/master-key",
    request_body = NewMasterKey,
    responses((status = 200, body = ReplacedMasterKey))
)]
async fn replace_master_key(
    State(app): State<Arc<App>>,
    caller: HubWide<HubManage>,
    Body(new): Body<NewMasterKey>,
) -> Result<Json<ReplacedMasterKey>> {
    // Whoever chooses the master key can read everything in a backup.
    caller.principal.may_confer(Role::Owner, None)?;
    let given = new.master_key.map(|key| key.expose().parse()).transpose();
    let given = given.map_err(|_| Error::invalid("`master_key` takes 64 hex digits."))?;
    to_the_end(async move { app.operators.server_keys.replace_master(&caller.actor, given).await })
        .await
        .map(Json)
}
