//! Login sessions. A cookie or a JWT works only while its row exists and holds its digest, so
//! either can be revoked, and the JWT key alone forges nothing.

use std::{net::IpAddr, sync::Arc};

use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    attempts::{Attempt, Attempts},
    jwt,
    passwords::Passwords,
    second_factor::codes::{Claim, Codes},
};
use crate::{
    base::{Error, Result, Timestamp, random, text::clip},
    journal::Journal,
    keys::Keys,
    model::{
        Actor, Email, Principal, Session, ShownSession, Signal, Token, User,
        second_factor::code::Code, session::SessionLifetimes,
    },
    store::Store,
};

const MAX_PER_USER: usize = 100;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Login {
    email: Email,
    password: Token,
    /// For an account with a second factor: the app's code, or a recovery code.
    code: Option<Code>,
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

pub(crate) struct Sessions {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) attempts: Arc<Attempts>,
    pub(super) passwords: Arc<Passwords>,
    pub(super) codes: Codes,
    pub(crate) lifetimes: SessionLifetimes,
}

impl Sessions {
    pub(crate) async fn log_in(
        &self,
        login: Login,
        address: Option<IpAddr>,
        user_agent: Option<&str>,
    ) -> Result<Started> {
        self.attempts.by_address(Attempt::Login, address).await?;
        let proof = self.passwords.check(login.email.as_str(), &login.password, address).await?;
        let mut tx = self.store.write(&Actor::anonymous(address)).await?;
        let user = proof.redeem(&mut tx).await?;
        let claim = Claim { user: &user, code: login.code.as_ref(), address };
        let mut tx = self.codes.redeem(tx, claim).await?;

        let (now, keys) = (Timestamp::now(), self.keys.current());
        let mut session = Session {
            id: random::id("ses"),
            user: user.id.clone(),
            cookie: login.cookie,
            digest: Vec::new(),
            address: address.map(|address| address.to_string()),
            user_agent: user_agent.map(|text| clip(text, 256).to_owned()),
            created_at: now,
            used_at: now,
            expires_at: now + self.lifetimes.whole,
            idle: self.lifetimes.idle,
            gave_code: user.second_factor,
        };
        let token =
            if login.cookie { Token::mint(&session.id) } else { jwt::issue(&keys, &session)? };
        session.digest = keys.digest(token.expose());

        let (mut over, mut open): (Vec<_>, Vec<_>) =
            tx.sessions(&user.id).await?.into_iter().partition(Session::is_over);
        if open.len() >= MAX_PER_USER {
            over.push(open.remove(0));
            tx.signal(Signal::Operators);
        }
        tx.remove_sessions(over.into_iter().map(|session| session.id).collect());
        tx.add_session(&session).await?;
        let entry = user.actor(address).did("session.started", &session.id);
        self.journal.record(&mut tx, entry.with(json!({ "cookie": login.cookie }))).await?;
        tx.commit().await?;
        Ok(Started { user, token, expires_at: session.expires_at })
    }

    /// The caller's own, oldest first. There are few enough for one page.
    pub(crate) async fn list(&self, caller: &Principal) -> Result<Vec<ShownSession>> {
        let (user, current) = caller.person()?;
        let all = self.store.read().await?.sessions(&user.id).await?;
        Ok(all
            .iter()
            .filter(|session| !session.is_over())
            .map(|session| session.shown(current))
            .collect())
    }

    pub(crate) async fn end(&self, caller: &Principal, id: &str) -> Result<()> {
        let (user, current) = caller.login()?;
        if id != current.id {
            caller.check_not_shut_out()?;
        }
        let mut tx = self.store.write_first(&caller.actor).await?;
        let session = tx.session(id).await?.filter(|session| session.user == user.id);
        let session = session.ok_or_else(|| Error::not_found("session"))?;
        self.journal.record(&mut tx, caller.actor.did("session.ended", &session.id)).await?;
        tx.remove_sessions(vec![session.id]);
        tx.signal(Signal::Operators);
        tx.commit().await
    }
}
