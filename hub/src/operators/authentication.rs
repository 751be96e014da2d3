//! Checking an operator's credential, and checking it again while a request stays open.

use std::{net::IpAddr, sync::Arc, time::Duration};

use lanyard_protocol::ApiKey;

use super::{
    attempts::Attempts,
    jwt,
    last_use::LastUse,
    principal::{Principal, session_ended, unknown_key},
};
use crate::{
    base::{Error, ErrorCode, Result, Timestamp},
    journal::alarms::{Alarms, Subject},
    keys::Keys,
    model::{Key, Moment, Project, Scope, Signal, Token},
    store::Store,
};

/// How soon an open request checks again after the store could not say.
const RETRY: Duration = Duration::from_secs(1);
/// And at the latest, which covers a wall clock that jumps past an expiry.
const RECHECK: Duration = Duration::from_secs(60);

pub(crate) struct OperatorAuthentication {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) alarms: Arc<Alarms>,
    pub(super) attempts: Arc<Attempts>,
    pub(super) last_use: Arc<LastUse>,
}

impl OperatorAuthentication {
    pub(crate) async fn by_api_key(
        &self,
        text: &str,
        address: Option<IpAddr>,
    ) -> Result<Principal> {
        let refuse = |subject, error| self.alarms.noted(address, subject, error);
        let key: ApiKey = text.parse().map_err(|error| {
            refuse(None, Error::invalid_credential(format!("The credential {error}.")))
        })?;
        let prefix = key.public_id();
        let stored = self.store.read().await?.api_key_by_prefix(prefix).await?;
        let stored = stored.ok_or_else(|| refuse(None, unknown_key()))?;
        let subject = Some(Subject { project: stored.project, id: stored.id.clone() });
        let digest = match &stored.previous {
            Some((old, _)) if old.prefix == prefix => &old.digest,
            _ => &stored.current.digest,
        };
        if !self.keys.verify(key.expose(), digest).await? {
            return Err(refuse(subject, unknown_key()));
        }
        let used_at = stored.used_at;
        let principal =
            Principal::of_key(stored, prefix, address).map_err(|error| refuse(subject, error))?;
        if let Some(rate) = principal.limits.rate {
            self.attempts.by_key(&principal.actor.id, rate).await?;
        }
        self.last_use.note(&principal.actor.id, used_at);
        Ok(principal)
    }

    /// `token` is a cookie's value or a JWT, as `cookie` says: neither works in the other's place.
    pub(crate) async fn by_session(
        &self,
        token: &Token,
        cookie: bool,
        address: Option<IpAddr>,
    ) -> Result<Principal> {
        let outcome = self.check_session(token, cookie, address).await;
        outcome.map_err(|error| self.alarms.noted(address, None, error))
    }

    async fn check_session(
        &self,
        token: &Token,
        cookie: bool,
        address: Option<IpAddr>,
    ) -> Result<Principal> {
        let id = if cookie {
            Some(token.id().to_owned())
        } else {
            jwt::session_id(&self.keys, token).await?
        };
        let id = id.ok_or_else(session_ended)?;
        let session = self.store.read().await?.session(&id).await?;
        let session =
            session.filter(|session| session.cookie == cookie).ok_or_else(session_ended)?;
        if !self.keys.verify(token.expose(), &session.digest).await? {
            return Err(session_ended());
        }
        let used_at = session.used_at;
        let principal =
            Principal::of_session(&mut self.store.read().await?, session, address).await?;
        self.last_use.note(&id, Some(used_at));
        Ok(principal)
    }

    /// Take it before checking a caller, to pass to [`withdrawn`](Self::withdrawn).
    pub(crate) fn now(&self) -> Moment {
        self.store.signals().now()
    }

    /// Checks against the tables that the caller still holds `scope`.
    pub(crate) async fn confirm(
        &self,
        caller: &Principal,
        scope: Scope,
        project: Option<Key<Project>>,
    ) -> Result<()> {
        caller.again(&mut self.store.read().await?).await?.require(scope, project).map(drop)
    }

    /// Completes once the caller, who held `scope` when `checked`, no longer does. An outage of the
    /// store is not that.
    pub(crate) async fn withdrawn(
        &self,
        caller: &Principal,
        mut checked: Moment,
        scope: Scope,
        project: Option<Key<Project>>,
    ) -> Error {
        let (signals, mut pause) = (self.store.signals(), recheck_in(caller));
        loop {
            let _ = tokio::time::timeout(pause, signals.after(checked, Signal::Operators)).await;
            checked = signals.now();
            let look = async {
                let now = caller.again(&mut self.store.read().await?).await?;
                now.require(scope, project)?;
                Ok::<_, Error>(recheck_in(&now))
            };
            pause = match look.await {
                Ok(pause) => pause,
                Err(error) if error.code() == ErrorCode::Unavailable => RETRY,
                Err(refusal) => return refusal,
            };
        }
    }
}

fn recheck_in(caller: &Principal) -> Duration {
    caller.ends_at().map_or(RECHECK, |end| RECHECK.min(end.since(Timestamp::now())))
}
