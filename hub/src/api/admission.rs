//! What requests share on a node, and each caller's share of it.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{FromRequestParts, MatchedPath},
    http::{Extensions, Method, request::Parts},
};

use super::{app::App, extract::Client, unsent::Recipient};
use crate::{
    base::{
        Error, Result,
        queues::{Party, Place},
    },
    model::{Key, Principal, Project, actor::ANONYMOUS},
    operators::attempts,
};

/// Whether the route takes a credential's power away.
pub(super) fn cuts_off(parts: &Parts) -> bool {
    let route = parts.extensions.get::<MatchedPath>().map_or("", MatchedPath::as_str);
    parts.method == Method::DELETE
        || ["/freeze", "/revoke", "/logout"].iter().any(|end| route.ends_with(end))
}

/// A project can make any number of keys and members, so those count as one group. It is that of
/// the project in the path, or else of the caller's first.
pub(super) fn operator(caller: &Principal, project: Option<Key<Project>>) -> Party {
    let project = project.or_else(|| caller.projects.keys().next().copied());
    let project = project.filter(|_| caller.hub_wide.is_none());
    let group = project.map(|project| format!("project {}", project.number()).into());
    Party { id: caller.actor.id.as_str().into(), group }
}

/// A place for a request of `party`. Hold it until the request is answered.
pub(super) fn admit(parts: &mut Parts, app: &App, party: Party) -> Result<Place> {
    let rooms = &app.rooms;
    let place = match rooms.requests.take_for(&party, 1) {
        Err(_) if cuts_off(parts) => rooms.cutoffs.take_for(&party, 1),
        outcome => outcome,
    };
    parts.extensions.get::<Recipient>().inspect(|recipient| recipient.is(&party));
    parts.extensions.insert(party);
    place
}

/// Whom the request was admitted for. Extractors that ask come after the one for the caller.
pub(super) fn party(extensions: &Extensions) -> Party {
    extensions.get().cloned().unwrap_or_else(|| Party { id: ANONYMOUS.into(), group: None })
}

/// A caller who has shown no credential. They are one group, in which each address is a party.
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
        let client = Client::of(parts, app);
        let id = attempts::source(client.address).into();
        Ok(Self { client, _place: admit(parts, app, Party { id, group: Some(ANONYMOUS.into()) })? })
    }
}
