//! The audit log.

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::{Allowed, HubWide},
    extract::{Paging, Params},
};
use crate::{
    base::{Page, Result, Window},
    model::{AuditFilter, Period, scope::AuditRead},
    operators::audit::{AuditEntry, names::Reading, verification::Verdict},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_project_audit))
        .routes(routes!(list_hub_audit))
        .routes(routes!(verify_audit))
}

/// Read a project's audit log, newest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/audit",
    params(AuditFilter, Period, Paging),
    responses((status = 200, body = Page<AuditEntry>))
)]
async fn list_project_audit(
    State(app): State<Arc<App>>,
    caller: Allowed<AuditRead>,
    Params(filter): Params<AuditFilter>,
    Params(period): Params<Period>,
    window: Window,
) -> Result<Json<Page<AuditEntry>>> {
    let is_hub_wide = caller.principal.hub_wide.is_some();
    let reading = Reading { project: Some(caller.project.key), is_hub_wide };
    app.operators.audit.list(&caller.actor, reading, &filter, period, window).await.map(Json)
}

/// Read the whole hub's audit log, newest first
#[utoipa::path(
    get,
    path = "/v1/audit",
    params(AuditFilter, Period, Paging),
    responses((status = 200, body = Page<AuditEntry>))
)]
async fn list_hub_audit(
    State(app): State<Arc<App>>,
    caller: HubWide<AuditRead>,
    Params(filter): Params<AuditFilter>,
    Params(period): Params<Period>,
    window: Window,
) -> Result<Json<Page<AuditEntry>>> {
    let reading = Reading { project: None, is_hub_wide: true };
    app.operators.audit.list(&caller.actor, reading, &filter, period, window).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Earlier {
    /// The `head` of an earlier verification, which must still be in the chain.
    #[param(pattern = "^[1-9][0-9]{0,17}-[0-9a-f]{72}$")]
    head: Option<String>,
}

/// Check the audit log's chain
#[utoipa::path(
    get,
    path = "/v1/audit/verify",
    params(Earlier),
    responses((status = 200, body = Verdict))
)]
async fn verify_audit(
    State(app): State<Arc<App>>,
    _: HubWide<AuditRead>,
    Params(earlier): Params<Earlier>,
) -> Result<Json<Verdict>> {
    app.operators.audit.verify(earlier.head.as_deref()).await.map(Json)
}
