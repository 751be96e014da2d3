//! A caller whose credential has checked out, with all that they held at that moment.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use super::{api_keys, sessions};
use crate::{
    audit::alarms::Subject,
    base::{Error, ErrorCode, Result, Timestamp},
    hub::Hub,
    model::{
        Actor, Grant, Key, KeyLimits, Moment, Project, Role, Scope, Session, Signal, StoredApiKey,
        User,
    },
    store::{Db, Tx},
};

/// How soon an open request checks again after the store could not say.
const RETRY: Duration = Duration::from_secs(1);
/// And at the latest, which covers a wall clock that jumps past an expiry.
const RECHECK: Duration = Duration::from_secs(60);

pub(crate) struct Principal {
    pub(crate) actor: Actor,
    pub(crate) identity: Identity,
    /// Holds in every project, and beyond them.
    pub(crate) hub_wide: Option<Grant>,
    pub(crate) projects: BTreeMap<Key<Project>, Grant>,
    pub(crate) limits: KeyLimits,
}

pub(crate) enum Identity {
    /// `prefix` tells whether the current key was sent, or the one from before a rotation.
    Key {
        stored: Box<StoredApiKey>,
        prefix: String,
    },
    Person {
        user: Box<User>,
        session: Box<Session>,
    },
}

impl Principal {
    /// What the caller holds in `project`, or without one in the whole hub.
    pub(crate) fn grant(&self, project: Option<Key<Project>>) -> Option<&Grant> {
        self.hub_wide.as_ref().or_else(|| self.projects.get(&project?))
    }

    pub(crate) fn require(&self, scope: Scope, project: Option<Key<Project>>) -> Result<&Grant> {
        let grant = self.grant(project).ok_or_else(|| match project {
            Some(_) => Error::not_found("project"),
            None => Error::denied(format!(
                "This takes the scope `{}` for the whole hub, not just for a project.",
                scope.as_str()
            )),
        })?;
        grant.require(scope).map(|()| grant)
    }

    /// For what is addressed without its project: refuses a caller who holds `scope` nowhere.
    pub(crate) fn require_somewhere(&self, scope: Scope) -> Result<()> {
        let mut grants = self.hub_wide.iter().chain(self.projects.values());
        if grants.any(|grant| grant.scopes.contains(&scope)) {
            return Ok(());
        }
        Err(Error::denied(format!("This takes the scope `{}`.", scope.as_str())))
    }

    /// Whether the caller may let a person have `role`. The person might be the caller, and a
    /// login has none of a key's limits.
    pub(crate) fn may_confer(&self, role: Role, project: Option<Key<Project>>) -> Result<()> {
        self.require(Scope::MembersManage, project)?.cover(&Grant::full(role, project))?;
        self.limits.cover(&KeyLimits::default())
    }

    pub(crate) fn person(&self) -> Result<(&User, &Session)> {
        match &self.identity {
            Identity::Person { user, session } => Ok((user, session)),
            Identity::Key { .. } => {
                Err(Error::denied("This is for people who have logged in, not for API keys."))
            }
        }
    }

    /// The same caller as the tables have them now.
    pub(crate) async fn again(&self, db: &mut Db) -> Result<Self> {
        let address = self.actor.address;
        match &self.identity {
            Identity::Key { stored, prefix } => {
                let stored = db.api_key(&stored.id).await?.ok_or_else(api_keys::unknown)?;
                api_keys::admit(stored, prefix, address)
            }
            Identity::Person { session, .. } => {
                let session = db.session(&session.id).await?.ok_or_else(sessions::ended)?;
                sessions::admit(db, session, address).await
            }
        }
    }

    /// Checks against the tables that the caller still holds `scope`.
    pub(crate) async fn confirm(
        &self,
        hub: &Hub,
        scope: Scope,
        project: Option<Key<Project>>,
    ) -> Result<()> {
        self.again(&mut hub.store().read().await?).await?.require(scope, project).map(drop)
    }

    /// Starts a change, with the caller as its transaction sees them. So nobody whose access has
    /// been taken away gets a last key or invitation through.
    pub(crate) async fn begin(&self, hub: &Hub) -> Result<(Tx, Self)> {
        let mut tx = hub.store().write().await?;
        let now = self.again(&mut tx).await?;
        Ok((tx, now))
    }

    /// Completes once the caller, who held `scope` when `checked`, no longer does. An outage of the
    /// store is not that.
    pub(crate) async fn withdrawn(
        &self,
        hub: &Hub,
        mut checked: Moment,
        scope: Scope,
        project: Option<Key<Project>>,
    ) -> Error {
        let (signals, mut pause) = (hub.store().signals(), self.recheck_in());
        loop {
            let _ = tokio::time::timeout(pause, signals.after(checked, Signal::Operators)).await;
            checked = signals.now();
            let look = async {
                let now = self.again(&mut hub.store().read().await?).await?;
                now.require(scope, project)?;
                Ok::<_, Error>(now.recheck_in())
            };
            pause = match look.await {
                Ok(pause) => pause,
                Err(error) if error.code() == ErrorCode::Unavailable => RETRY,
                Err(refusal) => return refusal,
            };
        }
    }

    fn recheck_in(&self) -> Duration {
        let end = match &self.identity {
            Identity::Key { .. } => self.limits.expires_at,
            Identity::Person { session, .. } => Some(session.ends_at()),
        };
        end.map_or(RECHECK, |end| RECHECK.min(end.since(Timestamp::now())))
    }
}

/// Passes `error` on, and counts it in the audit log if it is a verdict on a credential.
pub(crate) fn noted(
    hub: &Hub,
    address: Option<IpAddr>,
    subject: Option<Subject>,
    error: Error,
) -> Error {
    if matches!(error.code(), ErrorCode::InvalidCredential | ErrorCode::AddressNotAllowed) {
        hub.alarms().authentication_failed(address, subject);
    }
    error
}
