//! The HTTP side: a file for each resource. A handler checks its caller through an extractor from
//! [`caller`], does one thing, and answers.

mod caller;
mod extract;
mod health;
mod openapi;
mod problem;
mod projects;

use axum::{Router, http::header, response::Response};
use utoipa_axum::router::OpenApiRouter;

use crate::{Error, ErrorCode, Hub};

type Routes = OpenApiRouter<Hub>;

pub(crate) fn router(hub: Hub) -> Router {
    let (router, document) =
        Routes::new().merge(health::routes()).merge(projects::routes()).split_for_parts();
    router
        .merge(openapi::route(document))
        .fallback(async || Error::not_found("route"))
        .method_not_allowed_fallback(async || {
            Error::new(ErrorCode::MethodNotAllowed, "This route does not take that method.")
        })
        .layer(axum::middleware::map_response(keep_private))
        .with_state(hub)
}

/// Answers can hold secrets, and text that agents wrote.
async fn keep_private(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(header::HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, header::HeaderValue::from_static("nosniff"));
    response
}
