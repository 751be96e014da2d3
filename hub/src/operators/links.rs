//! One-time links into the console. The token is in the fragment, which browsers send nowhere.

use std::net::IpAddr;

use serde::Serialize;
use utoipa::ToSchema;

use super::principal::noted;
use crate::{
    base::{Result, Timestamp, random},
    hub::Hub,
    model::{Actor, Key, LinkKind, OneTimeLink, Project, Role, Token},
    store::Tx,
};

#[derive(Serialize, ToSchema)]
pub(crate) struct IssuedLink {
    pub(super) link: Token,
    /// The token that the link holds.
    pub(super) token: Token,
    expires_at: Timestamp,
}

/// `offer` is an invitation's project and role.
pub(super) async fn issue(
    hub: &Hub,
    tx: &mut Tx,
    kind: LinkKind,
    author: &Actor,
    email: Option<&str>,
    offer: Option<(Key<Project>, Role)>,
) -> Result<(OneTimeLink, IssuedLink)> {
    let (id, now) = (random::id(kind.as_str()), Timestamp::now());
    let token = Token::mint(&id);
    let (project, role) = offer.unzip();
    let stored = OneTimeLink {
        key: Key::UNASSIGNED,
        id,
        digest: hub.keys().digest(token.expose()),
        email: email.map(str::to_owned),
        project,
        role,
        created_at: now,
        created_by: author.id.clone(),
        expires_at: now + kind.lifetime(),
    };
    tx.add_link(kind, &stored).await?;
    let link = format!("{}/console/#/{}?token={}", hub.base_url(), kind.as_str(), token.expose());
    let issued = IssuedLink { link: link.into(), token, expires_at: stored.expires_at };
    Ok((stored, issued))
}

/// The link that `token` opens. Using it up is the caller's job, after [`still_open`].
pub(super) async fn open(
    hub: &Hub,
    kind: LinkKind,
    token: &Token,
    address: Option<IpAddr>,
) -> Result<OneTimeLink> {
    let link = hub.store().read().await?.link(kind, token.id()).await?;
    match link {
        Some(link) if hub.keys_for(&link.digest).await?.verify(token.expose(), &link.digest) => {
            Ok(link)
        }
        _ => Err(noted(hub, address, None, kind.unusable())),
    }
}

/// Of several requests with one link, this lets only the first through.
pub(super) async fn still_open(tx: &mut Tx, kind: LinkKind, link: &OneTimeLink) -> Result<()> {
    tx.link(kind, &link.id).await?.map(drop).ok_or_else(|| kind.unusable())
}
