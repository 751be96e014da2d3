//! How many requests may be under way. The bound is below that on connections, so that a node which
//! is busy still has some for a revocation.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{FromRequestParts, MatchedPath},
    http::{Method, request::Parts},
};

use super::{app::App, extract::Client};
use crate::{
    base::{Error, Result, queues::Place},
    model::audit::ANONYMOUS,
};

/// Whether the route takes a credential's power away.
pub(super) fn cuts_off(parts: &Parts) -> bool {
    let route = parts.extensions.get::<MatchedPath>().map_or("", MatchedPath::as_str);
    parts.method == Method::DELETE
        || ["/freeze", "/revoke", "/logout"].iter().any(|end| route.ends_with(end))
}

/// A place for a request of `party`. Hold it until the request is answered.
pub(super) fn admit(parts: &Parts, app: &App, party: &str) -> Result<Place> {
    match app.requests.take(party, 1) {
        Err(_) if cuts_off(parts) => app.cutoffs.take(party, 1),
        outcome => outcome,
    }
}

/// A caller who has shown no credential.
pub(super) struct Stranger {
    pub(super) client: Client,
    _place: Place,
}

impl Stranger {
    pub(super) fn address(&self) -> Option<IpAddr> {
        self.client.address
    }
}

impl FromRequestParts<Arc<App>> for Stranger {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(Self { client: Client::of(parts, app), _place: admit(parts, app, ANONYMOUS)? })
    }
}
