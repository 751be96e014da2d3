//! One-time links into the console. The token is in the fragment, which browsers send nowhere.

use std::{net::IpAddr, sync::Arc};

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    base::{BaseUrl, Result, Timestamp, random},
    journal::alarms::Alarms,
    keys::Keys,
    model::{Actor, Key, LinkKind, OneTimeLink, Project, Role, Token},
    store::{Store, Tx},
};

#[derive(Serialize, ToSchema)]
pub(crate) struct IssuedLink {
    pub(super) link: Token,
    /// The token that the link holds.
    pub(super) token: Token,
    expires_at: Timestamp,
}

pub(super) struct Links {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) alarms: Arc<Alarms>,
    pub(super) base_url: BaseUrl,
}

impl Links {
    /// `offer` is an invitation's project and role.
    pub(super) async fn issue(
        &self,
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
            digest: self.keys.current().digest(token.expose()),
            email: email.map(str::to_owned),
            project,
            role,
            created_at: now,
            created_by: author.id.clone(),
            expires_at: now + kind.lifetime(),
        };
        tx.add_link(kind, &stored).await?;
        let link = format!(
            "{}/console/#/{}?token={}",
            self.base_url.as_str(),
            kind.as_str(),
            token.expose()
        );
        let issued = IssuedLink { link: link.into(), token, expires_at: stored.expires_at };
        Ok((stored, issued))
    }

    /// The link that `token` opens. Using it up is the caller's job, after [`still_open`].
    pub(super) async fn open(
        &self,
        kind: LinkKind,
        token: &Token,
        address: Option<IpAddr>,
    ) -> Result<OneTimeLink> {
        let link = self.store.read().await?.link(kind, token.id()).await?;
        match link {
            Some(link) if self.keys.verify(token.expose(), &link.digest).await? => Ok(link),
            _ => Err(self.alarms.noted(address, None, kind.unusable())),
        }
    }
}

/// Of several requests with one link, this lets only the first through.
pub(super) async fn still_open(tx: &mut Tx, kind: LinkKind, link: &OneTimeLink) -> Result<()> {
    tx.link(kind, &link.id).await?.map(drop).ok_or_else(|| kind.unusable())
}
