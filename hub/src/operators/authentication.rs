//! Checking an operator's credential, and checking it again while a request stays open.

use std::{net::IpAddr, sync::Arc, time::Duration};

use lanyard_protocol::ApiKey;

use super::{
    attempts::Attempts,
    jwt,
    last_use::{LastUse, PRECISION},
};
use crate::{
    base::{Error, ErrorCode, Result, Timestamp, queues::Batcher},
    journal::alarms::{Alarms, Subject},
    keys::Keys,
    model::{Actor, CallerId, Callers, Moment, Principal, Signal, Token, callers::session_ended},
    store::Store,
};

/// How many requests share a query.
pub(super) const LOOKUPS_AT_ONCE: usize = 4096;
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
    pub(super) lookup: Batcher<CallerId, Arc<Callers>>,
}

pub(super) async fn look_up(store: Store, ids: Vec<CallerId>) -> Result<Vec<Arc<Callers>>> {
    let callers = store.read_first().await?.callers(ids.iter().collect()).await?;
    Ok(std::iter::repeat_n(Arc::new(callers), ids.len()).collect())
}

impl OperatorAuthentication {
    pub(crate) async fn by_api_key(
        &self,
        text: &str,
        address: Option<IpAddr>,
        cuts_off: bool,
    ) -> Result<Principal> {
        let refuse = |subject, error| self.alarms.noted(address, subject, error);
        let key: ApiKey = text.parse().map_err(|error| {
            refuse(None, Error::invalid_credential(format!("The credential {error}.")))
        })?;
        let prefix = key.public_id();
        let id = CallerId::Key(prefix.to_owned());
        let callers = self.callers(&id).await?;
        let stored = callers.key(prefix).ok_or_else(|| refuse(None, unknown_key()))?;
        let subject = Some(Subject { project: stored.project, id: stored.id.clone() });
        let digest = match &stored.previous {
            Some((old, _)) if old.prefix == prefix => &old.digest,
            _ => &stored.current.digest,
        };
        if !self.keys.verify(key.expose(), digest).await? {
            return Err(refuse(subject, unknown_key()));
        }
        let principal = callers.principal(&id, address).map_err(|error| refuse(subject, error))?;
        if let Some(rate) = principal.limits.rate {
            self.attempts.by_key(&principal.actor.id, rate, cuts_off).await?;
        }
        self.last_use.note(&principal.actor.id, stored.used_at, PRECISION);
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
        let caller = CallerId::Session(id.clone());
        let callers = self.callers(&caller).await?;
        let session = callers
            .session(&id)
            .filter(|session| session.cookie == cookie)
            .ok_or_else(session_ended)?;
        if !self.keys.verify(token.expose(), &session.digest).await? {
            return Err(session_ended());
        }
        let principal = callers.principal(&caller, address)?;
        self.last_use.note(&id, Some(session.used_at), PRECISION.min(session.idle / 10));
        Ok(principal)
    }

    /// Take it before checking a caller, to pass to [`withdrawn`](Self::withdrawn).
    pub(crate) fn now(&self) -> Moment {
        self.store.signals().now()
    }

    /// Checks against the tables that `actor` still holds what their permit names.
    pub(crate) async fn confirm(&self, actor: &Actor) -> Result<()> {
        let Some(permit) = &actor.permit else { return Ok(()) };
        self.callers(&permit.caller).await?.confirm(actor)
    }

    /// Completes once `caller`, who was allowed to be `actor` when `checked`, no longer is. An
    /// outage of the store is not that.
    pub(crate) async fn withdrawn(
        &self,
        caller: &Principal,
        actor: &Actor,
        mut checked: Moment,
    ) -> Error {
        let (signals, mut pause) = (self.store.signals(), recheck_in(caller));
        loop {
            let _ = tokio::time::timeout(pause, signals.after(checked, Signal::Operators)).await;
            checked = signals.now();
            let look = async {
                let callers = self.callers(&caller.id()).await?;
                callers.confirm(actor)?;
                callers.principal(&caller.id(), actor.address).map(|now| recheck_in(&now))
            };
            pause = match look.await {
                Ok(pause) => pause,
                Err(error) if error.code() == ErrorCode::Unavailable => RETRY,
                Err(refusal) => return refusal,
            };
        }
    }

    async fn callers(&self, id: &CallerId) -> Result<Arc<Callers>> {
        self.lookup.ask("requests", id.clone()).await
    }
}

fn unknown_key() -> Error {
    Error::invalid_credential("This hub does not know that API key.")
}

fn recheck_in(caller: &Principal) -> Duration {
    caller.ends_at().map_or(RECHECK, |end| RECHECK.min(end.since(Timestamp::now())))
}
