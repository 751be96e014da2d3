//! Forgotten passwords.

use std::net::IpAddr;

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    attempts::{self, Attempt},
    links::{self, IssuedLink},
    passwords,
    principal::Principal,
};
use crate::{
    audit,
    base::{Error, ErrorCode, Result},
    hub::Hub,
    model::{Actor, Email, Entry, Key, LinkKind, Project, Role, Scope, Token, User},
    store::Tx,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ResetRequest {
    email: Email,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reset {
    token: Token,
    #[schema(value_type = String, min_length = 12, max_length = 1024)]
    password: Token,
}

/// All that depends on whether the account exists happens after the answer.
pub(crate) async fn request(
    hub: &Hub,
    request: ResetRequest,
    address: Option<IpAddr>,
) -> Result<()> {
    attempts::by_address(hub, Attempt::Reset, address).await?;
    if let Some(place) = hub.operators().mailer.as_ref().and_then(|mailer| mailer.reserve()) {
        let owned = hub.clone();
        hub.spawn(async move {
            match mail(&owned, request.email.as_str(), address).await {
                Err(error) if error.code() != ErrorCode::RateLimited => {
                    tracing::warn!(%error, "cannot make a reset link");
                }
                _ => drop(place),
            }
        });
    }
    Ok(())
}

async fn mail(hub: &Hub, email: &str, address: Option<IpAddr>) -> Result<()> {
    let user = hub.store().read().await?.user(email).await?;
    let (Some(user), Some(mailer)) = (user, &hub.operators().mailer) else { return Ok(()) };
    attempts::reset_mail(hub, email).await?;
    let tx = hub.store().write_bulk().await?;
    let issued = issue(hub, tx, &Actor::anonymous(address), &user, &[None]).await?;
    mailer.reset(email, &issued.link).await;
    Ok(())
}

/// The link is as good as the account, so the caller must own all that the account reaches.
pub(crate) async fn link(hub: &Hub, caller: &Principal, who: &str) -> Result<IssuedLink> {
    let (mut tx, caller) = caller.begin(hub).await?;
    caller.require_somewhere(Scope::MembersManage)?;
    let user = tx.user(who).await?.ok_or_else(|| Error::not_found("user"))?;
    let mut places: Vec<_> = tx.roles(&user.id).await?.iter().map(|(key, _)| Some(*key)).collect();
    if user.hub_owner || places.is_empty() {
        places.push(None);
    }
    // The caller learns nothing of people whom they could not list, nor of where else a member is
    // until they have shown that they own what they can see.
    let (seen, unseen): (Vec<_>, Vec<_>) =
        places.into_iter().partition(|place| caller.require(Scope::MembersManage, *place).is_ok());
    if seen.is_empty() {
        return Err(Error::not_found("user"));
    }
    seen.iter().try_for_each(|place| caller.may_confer(Role::Owner, *place))?;
    if !unseen.is_empty() {
        return Err(Error::denied(
            "This person also has a role where you are no owner. Ask a hub owner.",
        ));
    }
    issue(hub, tx, &caller.actor, &user, &seen).await
}

/// It is audited in each of `places`, since it hands over the account's roles there.
async fn issue(
    hub: &Hub,
    mut tx: Tx,
    author: &Actor,
    user: &User,
    places: &[Option<Key<Project>>],
) -> Result<IssuedLink> {
    let (_, issued) =
        links::issue(hub, &mut tx, LinkKind::Reset, author, Some(&user.email), None).await?;
    let entry = |place: &Option<Key<Project>>| {
        let entry = author.did("user.reset_link_created", &user.id);
        place.iter().copied().fold(entry.with(json!({ "email": user.email })), Entry::within)
    };
    audit::record_all(&hub.keys(), &mut tx, places.iter().map(entry).collect()).await?;
    tx.commit().await?;
    Ok(issued)
}

pub(crate) async fn complete(hub: &Hub, reset: Reset, address: Option<IpAddr>) -> Result<()> {
    attempts::by_address(hub, Attempt::Reset, address).await?;
    let link = links::open(hub, LinkKind::Reset, &reset.token, address).await?;
    let hash = passwords::hash(hub, &reset.password).await?;

    let mut tx = hub.store().write().await?;
    links::still_open(&mut tx, LinkKind::Reset, &link).await?;
    let user = tx.user(link.email.as_deref().unwrap_or_default()).await?;
    let user = user.ok_or_else(|| LinkKind::Reset.unusable())?;
    user.actor(address).did("user.password_reset", &user.id).record(&hub.keys(), &mut tx).await?;
    attempts::forget_guesses(&mut tx, &user.email).await?;
    // Somebody else may have had the account, and left themselves a way back in.
    tx.remove_links_by(&user.id, None).await?;
    passwords::replace(&mut tx, user, hash, None).await?;
    tx.commit().await
}
