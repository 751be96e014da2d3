//! Login sessions. A cookie or a JWT works only while its row exists and holds its digest, so
//! either can be revoked, and the JWT key alone forges nothing.

use std::{net::IpAddr, time::Duration};

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    attempts::{self, Attempt},
    jwt, last_use, passwords,
    principal::{Identity, Principal},
};
use crate::{
    base::{Error, Result, Timestamp, random, text::clip},
    hub::Hub,
    model::{Actor, Email, Grant, KeyLimits, Role, Session, ShownSession, Signal, Token, User},
    store::Db,
};

pub(crate) const LIFETIME: Duration = Duration::from_secs(7 * 86_400);
const MAX_PER_USER: usize = 100;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Login {
    email: Email,
    password: Token,
    /// For browsers: set a cookie instead of answering with a token.
    #[serde(default)]
    pub(crate) cookie: bool,
}

pub(crate) struct Started {
    pub(crate) user: User,
    /// The cookie's value, or the JWT.
    pub(crate) token: Token,
    pub(crate) expires_at: Timestamp,
}

pub(crate) async fn log_in(
    hub: &Hub,
    login: Login,
    address: Option<IpAddr>,
    user_agent: Option<&str>,
) -> Result<Started> {
    attempts::by_address(hub, Attempt::Login, address).await?;
    let proof = passwords::check(hub, login.email.as_str(), &login.password, address).await?;
    let mut tx = hub.store().write().await?;
    let user = proof.redeem(&mut tx).await?;

    let (now, keys) = (Timestamp::now(), hub.keys());
    let mut session = Session {
        id: random::id("ses"),
        user: user.id.clone(),
        cookie: login.cookie,
        digest: Vec::new(),
        address: address.map(|address| address.to_string()),
        user_agent: user_agent.map(|text| clip(text, 256).to_owned()),
        created_at: now,
        used_at: now,
        expires_at: now + LIFETIME,
    };
    let token = if login.cookie { Token::mint(&session.id) } else { jwt::issue(&keys, &session)? };
    session.digest = keys.digest(token.expose());

    let (mut over, mut open): (Vec<_>, Vec<_>) =
        tx.sessions(&user.id).await?.into_iter().partition(Session::is_over);
    if open.len() >= MAX_PER_USER {
        over.push(open.remove(0));
        tx.signal(Signal::Operators);
    }
    tx.remove_sessions(over.into_iter().map(|session| session.id).collect()).await?;
    tx.add_session(&session).await?;
    let entry = user.actor(address).did("session.started", &session.id);
    entry.with(json!({ "cookie": login.cookie })).record(&keys, &mut tx).await?;
    tx.commit().await?;
    Ok(Started { user, token, expires_at: session.expires_at })
}

/// The caller's own, oldest first. There are few enough for one page.
pub(crate) async fn list(hub: &Hub, caller: &Principal) -> Result<Vec<ShownSession>> {
    let (user, current) = caller.person()?;
    let all = hub.store().read().await?.sessions(&user.id).await?;
    Ok(all
        .iter()
        .filter(|session| !session.is_over())
        .map(|session| session.shown(current))
        .collect())
}

pub(crate) async fn end(hub: &Hub, caller: &Principal, id: &str) -> Result<()> {
    let (user, _) = caller.person()?;
    let mut tx = hub.store().write().await?;
    let session = tx.session(id).await?.filter(|session| session.user == user.id);
    let session = session.ok_or_else(|| Error::not_found("session"))?;
    caller.actor.did("session.ended", &session.id).record(&hub.keys(), &mut tx).await?;
    tx.remove_sessions(vec![session.id]).await?;
    tx.signal(Signal::Operators);
    tx.commit().await
}

/// `token` is a cookie's value or a JWT, as `cookie` says: neither works in the other's place.
pub(crate) async fn authenticate(
    hub: &Hub,
    token: &Token,
    cookie: bool,
    address: Option<IpAddr>,
) -> Result<Principal> {
    let id = if cookie { Some(token.id().to_owned()) } else { jwt::session_id(hub, token).await? };
    let id = id.ok_or_else(ended)?;
    let session = hub.store().read().await?.session(&id).await?;
    let session = session.filter(|session| session.cookie == cookie).ok_or_else(ended)?;
    if !hub.keys_for(&session.digest).await?.verify(token.expose(), &session.digest) {
        return Err(ended());
    }
    let used_at = session.used_at;
    let principal = admit(&mut hub.store().read().await?, session, address).await?;
    last_use::note(hub, &id, Some(used_at));
    Ok(principal)
}

/// All the checks that can change after the token has been verified.
pub(super) async fn admit(
    db: &mut Db,
    session: Session,
    address: Option<IpAddr>,
) -> Result<Principal> {
    let user = db.user(&session.user).await?.filter(|_| !session.is_over()).ok_or_else(ended)?;
    let roles = db.roles(&user.id).await?.into_iter();
    Ok(Principal {
        actor: Actor { id: user.id.clone(), address },
        hub_wide: user.hub_owner.then(|| Grant::full(Role::Owner, None)),
        projects: roles
            .map(|(project, role)| (project, Grant::full(role, Some(project))))
            .collect(),
        limits: KeyLimits::default(),
        identity: Identity::Person { user: Box::new(user), session: Box::new(session) },
    })
}

pub(super) fn ended() -> Error {
    Error::invalid_credential("This login has ended, or is not one of this hub's. Log in again.")
}
