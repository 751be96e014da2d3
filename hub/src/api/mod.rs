//! The HTTP side: a file for each resource. A handler checks its caller through an extractor from
//! [`caller`], does one thing, and answers.

mod activity;
mod agents;
mod api_keys;
mod audit;
mod backup;
mod body;
mod caller;
mod commands;
mod connect;
mod console;
mod cookie;
mod credentials;
mod cutoff;
mod enrollment;
mod events;
mod extract;
mod health;
mod idempotency;
mod lookup;
mod members;
mod metrics;
mod openapi;
mod problem;
mod projects;
mod server_keys;
mod sessions;
mod usage;
mod users;
mod wait;
mod webhooks;

use axum::{Router, http::header, response::Response};
use utoipa_axum::router::OpenApiRouter;

pub(crate) use self::extract::OverTls;
use crate::{Error, ErrorCode, Hub};

type Routes = OpenApiRouter<Hub>;

pub(crate) fn router(hub: Hub) -> Router {
    let (router, document) = Routes::new()
        .merge(health::routes())
        .merge(projects::routes())
        .merge(connect::routes())
        .merge(agents::routes())
        .merge(activity::routes())
        .merge(cutoff::routes())
        .merge(credentials::routes())
        .merge(usage::routes())
        .merge(lookup::routes())
        .merge(enrollment::routes())
        .merge(events::routes())
        .merge(commands::routes())
        .merge(webhooks::routes())
        .merge(metrics::routes())
        .merge(backup::routes())
        .merge(api_keys::routes())
        .merge(sessions::routes())
        .merge(users::routes())
        .merge(members::routes())
        .merge(audit::routes())
        .merge(server_keys::routes())
        .split_for_parts();
    router
        .merge(openapi::route(document))
        .merge(console::routes())
        .fallback(console::fallback)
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
