//! Errors as RFC 9457 problem documents.

use std::time::Duration;

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;

use crate::base::{Error, ErrorCode};

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Problem {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// Stable: programs may match on it.
    code: &'static str,
    /// What went wrong and what to do, for people.
    detail: String,
}

/// The caller is not told why the store failed, so the log is.
pub(super) fn log_cause(error: &Error) {
    if let Some(cause) = error.cause() {
        tracing::warn!(cause, "a request failed in the store");
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        use ErrorCode::*;
        let status = match self.code() {
            InvalidBody => StatusCode::BAD_REQUEST,
            Unauthenticated | InvalidCredential | Revoked | Expired | CodeRequired => {
                StatusCode::UNAUTHORIZED
            }
            PermissionDenied | Frozen | AddressNotAllowed | CommandNotAllowed | LimitExceeded
            | SecondFactorRequired => StatusCode::FORBIDDEN,
            NotFound => StatusCode::NOT_FOUND,
            MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Conflict => StatusCode::CONFLICT,
            TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Unavailable | Setup => StatusCode::SERVICE_UNAVAILABLE,
        };
        log_cause(&self);
        let problem = Problem {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            code: self.code().as_str(),
            detail: self.detail().to_owned(),
        };
        let mut response = (status, Json(problem)).into_response();
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        match status {
            StatusCode::UNAUTHORIZED => {
                headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                let wait = self.wait().unwrap_or(Duration::from_secs(1));
                headers.insert(
                    header::RETRY_AFTER,
                    (wait.as_millis().div_ceil(1000).max(1) as u64).into(),
                );
            }
            _ => {}
        }
        response
    }
}
