//! Reading a request's parts, with errors that name the cause.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::{
    extract::{ConnectInfo, FromRequestParts, RawPathParams},
    http::{HeaderMap, header, request::Parts},
};
use serde::Deserialize;
use utoipa::IntoParams;

pub(super) use super::query::Params;
use super::{app::App, forwarded};
use crate::{
    base::{Cursor, Error, ErrorCode, Network, OverTls, Result, Window},
    model::reference,
};

/// What a [`Window`] is read from.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    /// The `next` of the previous page.
    #[param(value_type = Option<String>, pattern = "^[0-9]{1,18}$")]
    after: Option<Cursor>,
    /// The most items in a page.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

impl FromRequestParts<Arc<App>> for Window {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Params(Paging { after, limit }) = Params::from_request_parts(parts, app).await?;
        Self::new(after, limit)
    }
}

/// The path's last parameter: which agent, command or key the request is about.
pub(super) struct Target(pub(super) String);

impl FromRequestParts<Arc<App>> for Target {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<App>) -> Result<Self> {
        Ok(Self(reference::public_part(&path_parameter(parts, None).await?).to_owned()))
    }
}

/// The path parameter called `name`, or else the last one.
pub(super) async fn path_parameter(parts: &mut Parts, name: Option<&str>) -> Result<String> {
    let all = RawPathParams::from_request_parts(parts, &()).await.ok();
    let named = all.iter().flatten().filter(|(key, _)| name.is_none_or(|name| name == *key));
    named.last().map(|(_, value)| value.to_owned()).ok_or_else(|| Error::not_found("route"))
}

/// Where the request comes from, as far as that can be believed.
#[derive(Clone, Copy)]
pub(super) struct Client {
    /// `None` if the embedding application does not pass on its connections' addresses.
    pub(super) address: Option<IpAddr>,
    /// Whether the client reached the hub, or a trusted proxy, over HTTPS.
    pub(super) secure: bool,
}

impl Client {
    pub(super) fn of(parts: &Parts, app: &App) -> Self {
        let (headers, proxies) = (&parts.headers, &app.trusted_proxies);
        let peer = parts.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip());
        let address = peer.and_then(|peer| forwarded::client_address(headers, peer, proxies));
        let secure = parts.extensions.get::<OverTls>().is_some()
            || app.public_url.as_ref().is_some_and(|url| url.starts_with("https://"))
            || Network::admits(Some(proxies), peer) && forwarded::came_over_tls(headers);
        Self { address, secure }
    }
}

impl FromRequestParts<Arc<App>> for Client {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(Self::of(parts, app))
    }
}

/// The credential in `X-Api-Key`, or else in `Authorization: Bearer`.
pub(super) fn bearer(headers: &HeaderMap) -> Option<&str> {
    text(headers, "x-api-key").filter(|key| !key.is_empty()).or_else(|| {
        let (scheme, token) = text(headers, header::AUTHORIZATION)?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
    })
}

pub(super) fn unauthenticated() -> Error {
    Error::new(
        ErrorCode::Unauthenticated,
        "No credential arrived. Send it as `Authorization: Bearer …`, or as `X-Api-Key` if a proxy drops that.",
    )
}

pub(super) fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok().map(str::trim)
}
