//! `/healthz` and `/readyz`

use std::{sync::Arc, time::Duration};

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa_axum::routes;

use super::app::{App, Routes};
use crate::{
    base::{Error, ErrorCode, Result},
    model::project::DEFAULT_SLUG,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(health)).routes(routes!(readiness))
}

#[derive(Serialize, utoipa::ToSchema)]
struct Health {
    status: &'static str,
}

/// Whether the process answers
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, body = Health)))]
async fn health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Whether this node should get traffic
///
/// It fails while the node drains, and while its database is away or read-only.
#[utoipa::path(get, path = "/readyz", security(()), responses((status = 200, body = Health)))]
async fn readiness(State(app): State<Arc<App>>) -> Result<Json<Health>> {
    if app.shutdown.has_begun() {
        return Err(Error::new(ErrorCode::Unavailable, "This node is shutting down."));
    }
    if app.operators.database.is_read_only() {
        return Err(Error::new(ErrorCode::Unavailable, "The database is read-only."));
    }
    let probe =
        tokio::time::timeout(Duration::from_secs(3), app.operators.projects.get(DEFAULT_SLUG));
    probe.await.map_err(Error::unavailable)??;
    Ok(Json(Health { status: "ok" }))
}
