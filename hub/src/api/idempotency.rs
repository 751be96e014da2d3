//! The `Idempotency-Key` header.

use std::sync::Arc;

use axum::{extract::FromRequestParts, http::request::Parts};

use super::app::App;
use crate::base::{Error, Result, text::check_idempotency_key};

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
pub(super) struct IdempotencyKey {
    /// Repeating the request with the same key does not repeat its effect.
    #[param(rename = "Idempotency-Key", nullable = false, pattern = "^[!-~]([ -~]{0,253}[!-~])?$")]
    pub(super) key: Option<String>,
}

impl FromRequestParts<Arc<App>> for IdempotencyKey {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<App>) -> Result<Self> {
        let value = parts.headers.get("idempotency-key");
        let key = value.map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
        key.as_deref().map(check_idempotency_key).transpose()?;
        Ok(Self { key })
    }
}
