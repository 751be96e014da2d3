//! `/v1/authority`

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa_axum::routes;

use super::app::{App, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(get_authority))
}

#[derive(Serialize, utoipa::ToSchema)]
struct Authority {
    /// The value for `LANYARD_CA_CERT`: DER, in base64. Null without `--tls-auto`.
    #[schema(required)]
    ca_cert: Option<String>,
}

/// Get the certificate of the hub's own authority
///
/// Take it only over a connection that you have verified, and give it to agents with their
/// credentials.
#[utoipa::path(
    get,
    path = "/v1/authority",
    security(()),
    responses((status = 200, body = Authority))
)]
async fn get_authority(State(app): State<Arc<App>>) -> Json<Authority> {
    Json(Authority { ca_cert: app.operators.auto_tls.ca_cert() })
}
