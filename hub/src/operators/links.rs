//! One-time links into the console. The token is in the fragment, which browsers send nowhere.

use std::{net::IpAddr, time::Duration};

use serde::Serialize;
use utoipa::ToSchema;

use super::{grants::Role, principal::noted, token::Token};
use crate::{
    audit::Actor,
    base::{Error, Result, Timestamp, random},
    hub::Hub,
    store::Tx,
};

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Setup,
    Invite,
    Reset,
}

pub(crate) struct Link {
    pub(crate) key: i64,
    pub(crate) id: String,
    pub(crate) digest: Vec<u8>,
    /// Whom an invitation or a reset is for.
    pub(crate) email: Option<String>,
    /// What an invitation offers.
    pub(crate) project: Option<i64>,
    pub(crate) role: Option<Role>,
    pub(crate) created_at: Timestamp,
    pub(crate) created_by: String,
    pub(crate) expires_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct IssuedLink {
    pub(super) link: Token,
    /// The token that the link holds.
    pub(super) token: Token,
    expires_at: Timestamp,
}

impl Kind {
    /// Also the console's page for it.
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Setup => "setup",
            Self::Invite => "invite",
            Self::Reset => "reset",
        }
    }

    fn lifetime(self) -> Duration {
        Duration::from_secs(match self {
            Self::Setup => 86_400,
            Self::Invite => 7 * 86_400,
            Self::Reset => 30 * 60,
        })
    }

    pub(super) fn unusable(self) -> Error {
        Error::invalid_credential(match self {
            Self::Setup => {
                "This set-up link is wrong, used or out of date. While the hub has no owner, \
                 `lanyard setup-link` gives a new one."
            }
            Self::Invite => {
                "This invitation is wrong, used, withdrawn or out of date. Ask for a new one."
            }
            Self::Reset => "This reset link is wrong, used or out of date. Ask for a new one.",
        })
    }
}

/// `offer` is an invitation's project and role.
pub(super) async fn issue(
    hub: &Hub,
    tx: &mut Tx,
    kind: Kind,
    author: &Actor,
    email: Option<&str>,
    offer: Option<(i64, Role)>,
) -> Result<(Link, IssuedLink)> {
    let (id, now) = (random::id(kind.as_str()), Timestamp::now());
    let token = Token::mint(&id);
    let (project, role) = offer.unzip();
    let stored = Link {
        key: 0,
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
    kind: Kind,
    token: &Token,
    address: Option<IpAddr>,
) -> Result<Link> {
    let link = hub.store().read().await?.link(kind, token.id()).await?;
    match link {
        Some(link) if hub.keys_for(&link.digest).await?.verify(token.expose(), &link.digest) => {
            Ok(link)
        }
        _ => Err(noted(hub, address, None, kind.unusable())),
    }
}

/// Of several requests with one link, this lets only the first through.
pub(super) async fn still_open(tx: &mut Tx, kind: Kind, link: &Link) -> Result<()> {
    tx.link(kind, &link.id).await?.map(drop).ok_or_else(|| kind.unusable())
}
