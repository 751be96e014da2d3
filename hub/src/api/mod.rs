//! The HTTP side: a file for each resource. A handler checks its caller through an extractor from
//! [`caller`], does one thing, and answers.

mod activity;
mod admission;
mod agents;
mod api_keys;
mod app;
mod arguments;
mod audit;
mod authority;
mod backup;
mod batches;
mod body;
mod caller;
mod catalog;
mod commands;
mod connect;
mod console;
mod cookie;
mod credentials;
mod cutoff;
mod detached;
mod enrollment;
mod events;
mod extract;
mod forwarded;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod health;
mod idempotency;
mod json;
mod json_object;
mod lookup;
#[cfg(feature = "mcp")]
mod mcp;
mod members;
mod metrics;
mod number;
mod openapi;
mod output;
mod problem;
mod projects;
mod query;
mod schemas;
mod second_factor;
mod sending;
mod server_keys;
mod sessions;
mod unsent;
mod usage;
mod users;
mod wait;
mod webhook_name;
mod webhooks;

use std::sync::Arc;

use axum::{Router, http::header, middleware, response::Response};

pub(crate) use self::app::{App, Rooms};
use self::{app::Routes, openapi::tagged};
use crate::base::{Error, ErrorCode};

pub(crate) fn router(app: Arc<App>) -> Router {
    let routes = Routes::new()
        .merge(tagged(
            "hub",
            [
                health::routes(),
                metrics::routes(),
                backup::routes(),
                server_keys::routes(),
                authority::routes(),
            ],
        ))
        .merge(tagged("projects", [projects::routes()]))
        .merge(tagged(
            "agents",
            [
                agents::routes(),
                cutoff::routes(),
                credentials::routes(),
                usage::routes(),
                activity::routes(),
                lookup::routes(),
                connect::routes(),
            ],
        ))
        .merge(tagged("enrollment", [enrollment::routes()]))
        .merge(tagged("events", [events::routes()]))
        .merge(tagged(
            "commands",
            [
                sending::routes(),
                commands::routes(),
                output::routes(),
                batches::routes(),
                catalog::routes(),
            ],
        ))
        .merge(tagged("webhooks", [webhooks::routes()]))
        .merge(tagged("api-keys", [api_keys::routes()]))
        .merge(tagged(
            "people",
            [sessions::routes(), second_factor::routes(), users::routes(), members::routes()],
        ))
        .merge(tagged("audit", [audit::routes()]));
    #[cfg(feature = "mcp")]
    let routes = routes.merge(tagged("mcp", [mcp::routes()]));
    let (router, document) = routes.split_for_parts();
    router
        .merge(openapi::route(document, app.public_url.as_deref()))
        .merge(console::routes())
        .fallback(console::fallback)
        .method_not_allowed_fallback(async || {
            Error::new(ErrorCode::MethodNotAllowed, "This route does not take that method.")
        })
        .layer(middleware::from_fn_with_state(app.clone(), unsent::bound))
        .layer(middleware::from_fn(query::name_ignored))
        .layer(middleware::map_response(keep_private))
        .with_state(app)
}

/// Answers can hold secrets, and text that agents wrote.
async fn keep_private(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(header::HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, header::HeaderValue::from_static("nosniff"));
    response
}
