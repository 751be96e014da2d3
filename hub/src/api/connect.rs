//! `/v1/connect`: the token is checked here, before the upgrade.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use hyper::upgrade::OnUpgrade;
use lanyard_protocol::SUBPROTOCOL;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    extract::{Client, bearer, text, unauthenticated},
};
use crate::base::{Error, Result, Transport};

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

    let headers = &parts.headers;
    let is_upgrade = lists(headers, header::CONNECTION, "upgrade")
        && lists(headers, header::UPGRADE, "websocket")
        && lists(headers, header::SEC_WEBSOCKET_VERSION, "13");
    let key = text(headers, header::SEC_WEBSOCKET_KEY).filter(|_| is_upgrade);
    let Some((key, on_upgrade)) = key.zip(parts.extensions.remove::<OnUpgrade>()) else {
        return Err(Error::invalid(
            "This is not a WebSocket upgrade. A proxy must use HTTP/1.1 and pass on the `Upgrade` \
             and `Connection` headers.",
        ));
    };
    if !lists(headers, header::SEC_WEBSOCKET_PROTOCOL, SUBPROTOCOL) {
        return Err(Error::invalid(format!("Offer `{SUBPROTOCOL}` in `Sec-WebSocket-Protocol`.")));
    }

    let stream = async { on_upgrade.await.ok().map(Transport::take_over) };
    app.gateway.open(holder, address, stream).await?;
    let accept = derive_accept_key(key.as_bytes());
    let headers = [
        (header::CONNECTION, "upgrade"),
        (header::UPGRADE, "websocket"),
        (header::SEC_WEBSOCKET_ACCEPT, &accept),
        (header::SEC_WEBSOCKET_PROTOCOL, SUBPROTOCOL),
    ];
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers).into_response())
}

fn lists(headers: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).any(|item| item.trim().eq_ignore_ascii_case(wanted))
}
