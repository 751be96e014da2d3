//! `/v1/connect`: the token is checked here, before the upgrade.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, Method, StatusCode, Version, header, request::Parts},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use hyper::upgrade::OnUpgrade;
use lanyard_protocol::SUBPROTOCOL;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    extract::{Client, bearer, unauthenticated},
};
use crate::base::{Error, Result, Transport};

const VERSION: &str = "13";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(connect))
}

/// Open an agent's WebSocket
///
/// It takes an agent token and the subprotocol `lanyard.v1`.
#[utoipa::path(
    get,
    path = "/v1/connect",
    security(("agent_token" = [])),
    responses((status = 101, description = "The socket is open, and `challenge` follows."))
)]
async fn connect(State(app): State<Arc<App>>, request: Request) -> Result<Response> {
    let upgraded = upgrade(&app, request.into_parts().0).await;
    upgraded.inspect_err(|error| app.metrics.handshakes.add(error.code().as_str(), 1))
}

async fn upgrade(app: &App, mut parts: Parts) -> Result<Response> {
    let address = Client::of(&parts, app).address;
    let token = bearer(&parts.headers).ok_or_else(unauthenticated)?;
    let holder = app.fleet.authentication.authenticate(token, address).await?;

    let accept = match accept_key(&parts) {
        Ok(accept) => accept,
        Err(refusal) => {
            app.metrics.handshakes.add(refusal.code().as_str(), 1);
            return Ok(([(header::SEC_WEBSOCKET_VERSION, VERSION)], refusal).into_response());
        }
    };
    let on_upgrade = parts.extensions.remove::<OnUpgrade>().ok_or_else(not_an_upgrade)?;
    let stream = async { on_upgrade.await.ok().map(Transport::take_over) };
    app.gateway.open(holder, address, stream).await?;
    let headers = [
        (header::CONNECTION, "upgrade"),
        (header::UPGRADE, "websocket"),
        (header::SEC_WEBSOCKET_ACCEPT, &accept),
        (header::SEC_WEBSOCKET_PROTOCOL, SUBPROTOCOL),
    ];
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers).into_response())
}

/// The value of `Sec-WebSocket-Accept`, if the request is what RFC 6455 asks for in section 4.2.1.
fn accept_key(Parts { method, version, headers, .. }: &Parts) -> Result<String> {
    let has = |name, word: &str| items(headers, name).any(|item| item.eq_ignore_ascii_case(word));
    if *method != Method::GET
        || *version != Version::HTTP_11
        || !has(header::CONNECTION, "upgrade")
        || !has(header::UPGRADE, "websocket")
    {
        return Err(not_an_upgrade());
    }
    if headers.get_all(header::HOST).iter().count() != 1 {
        return Err(Error::invalid("Send one `Host` header."));
    }
    if !has(header::SEC_WEBSOCKET_VERSION, VERSION) {
        return Err(Error::invalid(format!("`Sec-WebSocket-Version` must be {VERSION}.")));
    }
    let key = match items(headers, header::SEC_WEBSOCKET_KEY).collect::<Vec<_>>()[..] {
        [key] if BASE64_STANDARD.decode(key).is_ok_and(|nonce| nonce.len() == 16) => key,
        _ => return Err(Error::invalid("Send one `Sec-WebSocket-Key`, of 16 bytes in base64.")),
    };
    // The answer must repeat one of the client's offers exactly.
    if !items(headers, header::SEC_WEBSOCKET_PROTOCOL).any(|offer| offer == SUBPROTOCOL) {
        return Err(Error::invalid(format!("Offer `{SUBPROTOCOL}` in `Sec-WebSocket-Protocol`.")));
    }
    Ok(derive_accept_key(key.as_bytes()))
}

fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

fn not_an_upgrade() -> Error {
    Error::invalid(
        "This is not a WebSocket upgrade. A proxy must use HTTP/1.1 and pass on the `Upgrade` and \
         `Connection` headers.",
    )
}
