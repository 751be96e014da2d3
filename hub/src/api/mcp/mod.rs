//! `POST P/mcp`: the Model Context Protocol. This file checks the caller and the request, `rmcp`
//! speaks the protocol, and each tool calls the operations that a route would.

mod agents;
mod call;
mod commands;
mod events;
mod fixed;
mod listing;
mod message;
mod names;
mod origin;
mod output;
mod progress;
mod report;
mod schema;
mod server;
mod untrusted;

use std::{sync::Arc, time::Duration};

use axum::{
    body::Body,
    extract::{FromRequestParts, Request, State},
    http::header,
    response::Response,
};
use rmcp::transport::streamable_http_server::{
    StreamableHttpServerConfig, StreamableHttpService, session::never::NeverSessionManager,
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use self::{
    call::Times,
    message::Message,
    server::{Exchange, Server},
};
use super::{
    app::{App, Routes},
    body,
    caller::Allowed,
    extract::Params,
    json_object::JsonObject,
    unsent,
    wait::WaitParams,
};
use crate::{
    base::{Error, Result},
    fleet::commands::new::NewCommand,
};

/// Below the time-outs of common clients and proxies.
const WAIT: Duration = Duration::from_secs(25);
const MAX_SECONDS: u32 = NewCommand::MAX_SPAN.as_secs() as u32;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(serve_mcp))
}

/// They are in the URL, so that whoever sets up the client chooses them, and not the model.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct CommandParams {
    /// How long a command may wait for its agent.
    #[param(default = 3600, minimum = 1, maximum = 31536000)]
    ttl_seconds: Option<u32>,
    /// How long a command may run.
    #[param(default = 600, minimum = 1, maximum = 31536000)]
    timeout_seconds: Option<u32>,
}

fn seconds(name: &str, given: Option<u32>, default: u32) -> Result<Duration> {
    match given.unwrap_or(default) {
        seconds @ 1..=MAX_SECONDS => Ok(Duration::from_secs(seconds.into())),
        _ => Err(Error::invalid(format!("`{name}` takes 1 to {MAX_SECONDS}."))),
    }
}

/// Send a message of the Model Context Protocol
///
/// This is its Streamable HTTP transport, without sessions. A tool waits for 25 seconds unless
/// `wait` says otherwise.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/mcp",
    params(WaitParams, CommandParams),
    request_body = JsonObject,
    responses(
        (status = 200, content((JsonObject = "application/json"), (String = "text/event-stream"))),
        (status = 202),
    )
)]
async fn serve_mcp(State(app): State<Arc<App>>, request: Request) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    origin::check(&parts.headers, app.public_url.as_deref())?;
    let caller = Allowed::holding(&mut parts, &app, fixed::first_scope).await?;
    let Params(wait) = Params::<WaitParams>::from_request_parts(&mut parts, &app).await?;
    let Params(CommandParams { ttl_seconds, timeout_seconds }) =
        Params::from_request_parts(&mut parts, &app).await?;
    let times = Times {
        wait: wait.time()?.unwrap_or(WAIT),
        ttl: seconds("ttl_seconds", ttl_seconds, 3600)?,
        timeout: seconds("timeout_seconds", timeout_seconds, 600)?,
    };
    let request = Request::from_parts(parts.clone(), body);
    let (bytes, room) = body::receive(request, &app, body::COMMAND_BYTES).await?;
    let Message { envelope, arguments, lists_tools } = Message::split(bytes)?;
    drop(room);

    let party = caller.party.clone();
    let server = Arc::new(Server::new(Exchange { app: app.clone(), caller, times, arguments }));
    // Any `Host` will do, since a proxy may have rewritten it and every request has a credential.
    let config = StreamableHttpServerConfig::default()
        .disable_allowed_hosts()
        .with_legacy_session_mode(false)
        .with_json_response(true);
    let sessions = Arc::new(NeverSessionManager::default());
    let transport = StreamableHttpService::new(move || Ok(server.clone()), sessions, config);
    // The library's debug log quotes requests.
    for credential in [header::AUTHORIZATION.as_str(), "x-api-key", header::COOKIE.as_str()] {
        parts.headers.remove(credential);
    }
    let response = transport.handle(Request::from_parts(parts, Body::from(envelope))).await;
    let mut response = response.map(Body::new);
    // The hub's `no-store` takes the place of a stream's `no-cache`.
    response.headers_mut().remove(header::CACHE_CONTROL);
    if lists_tools { unsent::within_room(&app, &party, response).await } else { Ok(response) }
}
