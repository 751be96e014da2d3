//! A caller whose credential has checked out, with all that they held at that moment.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use super::{
    actor::{Actor, CallerId, Permit},
    api_key::{ApiKeyStatus, StoredApiKey},
    grant::{Grant, KeyLimits},
    key::Key,
    project::Project,
    role::Role,
    scope::Scope,
    second_factor::requirement::{Requirement, unmet},
    session::Session,
    user::User,
};
use crate::base::{Error, ErrorCode, Network, Result, Timestamp};

pub(crate) struct Principal {
    pub(crate) actor: Actor,
    pub(crate) identity: Identity,
    /// Holds in every project, and beyond them.
    pub(crate) hub_wide: Option<Grant>,
    pub(crate) projects: BTreeMap<Key<Project>, Grant>,
    pub(crate) limits: KeyLimits,
    /// Where a person needs a second factor. Without one they hold no grant there.
    pub(crate) second_factor: Requirement,
}

pub(crate) struct Membership {
    pub(crate) project: Key<Project>,
    pub(crate) role: Role,
    pub(crate) requires_second_factor: bool,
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
    /// Makes all the checks that can change after the key's text has been verified.
    pub(super) fn of_key(
        stored: StoredApiKey,
        prefix: &str,
        address: Option<IpAddr>,
    ) -> Result<Self> {
        match stored.status() {
            ApiKeyStatus::Revoked => {
                return Err(Error::invalid_credential("This API key has been revoked."));
            }
            ApiKeyStatus::Expired => {
                return Err(Error::invalid_credential("This API key has expired."));
            }
            ApiKeyStatus::Active => {}
        }
        let mut limits = stored.limits.clone();
        match &stored.previous {
            _ if stored.current.prefix == prefix => {}
            // As an expiry, so that an old key cannot mint or rotate its way past its grace.
            Some((old, until)) if old.prefix == prefix && *until > Timestamp::now() => {
                limits.expires_at = Some(limits.expires_at.map_or(*until, |end| end.min(*until)));
            }
            _ => {
                return Err(key_rotated());
            }
        }
        if !Network::admits(limits.addresses.as_deref(), address) {
            let from = address.map_or("an unknown address".into(), |address| address.to_string());
            let detail = format!("This API key may not be used from {from}.");
            return Err(Error::new(ErrorCode::AddressNotAllowed, detail));
        }
        Ok(Self {
            actor: Actor {
                name: Some(stored.name.clone()),
                reach: limits.reach.clone(),
                ..Actor::new(&stored.id, address)
            },
            hub_wide: stored.project.is_none().then(|| stored.grant()),
            projects: stored.project.map(|project| (project, stored.grant())).into_iter().collect(),
            limits,
            second_factor: Requirement::default(),
            identity: Identity::Key { stored: Box::new(stored), prefix: prefix.to_owned() },
        })
    }

    pub(super) fn of_session(
        user: User,
        session: Session,
        roles: &[Membership],
        is_bound_everywhere: bool,
        address: Option<IpAddr>,
    ) -> Self {
        let requires = |it: &&Membership| is_bound_everywhere || it.requires_second_factor;
        let required = BTreeSet::from_iter(roles.iter().filter(requires).map(|it| it.project));
        let everywhere = is_bound_everywhere || !roles.is_empty() && required.len() == roles.len();
        let held = roles.iter().filter(|it| user.second_factor || !requires(it));
        Self {
            actor: Actor { name: Some(user.email.to_string()), ..Actor::new(&user.id, address) },
            hub_wide: (user.hub_owner && (user.second_factor || !everywhere))
                .then(|| Grant::full(Role::Owner, None)),
            projects: held.map(|it| (it.project, Grant::full(it.role, Some(it.project)))).collect(),
            limits: KeyLimits::default(),
            second_factor: Requirement { everywhere, projects: required },
            identity: Identity::Person { user: Box::new(user), session: Box::new(session) },
        }
    }

    /// What the caller holds in `project`, or without one in the whole hub.
    pub(crate) fn grant(&self, project: Option<Key<Project>>) -> Option<&Grant> {
        self.hub_wide.as_ref().or_else(|| self.projects.get(&project?))
    }

    pub(crate) fn require(&self, scope: Scope, project: Option<Key<Project>>) -> Result<&Grant> {
        let grant = self.grant(project).ok_or_else(|| match project {
            _ if self.awaits_second_factor(project) => unmet(),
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
        self.check_not_shut_out()?;
        Err(Error::denied(format!("This takes the scope `{}`.", scope.as_str())))
    }

    /// What the caller is kept from until they have set up a second factor.
    pub(crate) fn unmet_requirement(&self) -> Option<&Requirement> {
        let (user, _) = self.login().ok()?;
        Some(&self.second_factor).filter(|it| it.applies() && !user.second_factor)
    }

    /// Refuses a person who may do nothing but set up a second factor.
    pub(crate) fn check_not_shut_out(&self) -> Result<()> {
        if self.awaits_second_factor(None) { Err(unmet()) } else { Ok(()) }
    }

    /// It is false for a project that is not the caller's, of which they must learn nothing.
    fn awaits_second_factor(&self, project: Option<Key<Project>>) -> bool {
        let is_hub_owner = self.login().is_ok_and(|(user, _)| user.hub_owner);
        self.unmet_requirement().is_some_and(|required| match project {
            Some(project) if !is_hub_owner => required.projects.contains(&project),
            _ => required.everywhere,
        })
    }

    /// Whether the caller may let a person have `role`. The person might be the caller, and a
    /// login has none of a key's limits.
    pub(crate) fn may_confer(&self, role: Role, project: Option<Key<Project>>) -> Result<()> {
        self.require(Scope::MembersManage, project)?.cover(&Grant::full(role, project))?;
        self.limits.cover(&KeyLimits::default())
    }

    pub(crate) fn person(&self) -> Result<(&User, &Session)> {
        self.check_not_shut_out()?;
        self.login()
    }

    /// As [`person`](Self::person), for the little that is open to one who is shut out.
    pub(crate) fn login(&self) -> Result<(&User, &Session)> {
        match &self.identity {
            Identity::Person { user, session } => Ok((user, session)),
            Identity::Key { .. } => {
                Err(Error::denied("This is for people who have logged in, not for API keys."))
            }
        }
    }

    pub(crate) fn id(&self) -> CallerId {
        match &self.identity {
            Identity::Key { prefix, .. } => CallerId::Key(prefix.clone()),
            Identity::Person { session, .. } => CallerId::Session(session.id.clone()),
        }
    }

    /// The caller as the author of changes that take `scope`, if they hold it.
    pub(crate) fn acting(&self, scope: Scope, project: Option<Key<Project>>) -> Result<Actor> {
        self.require(scope, project)?;
        Ok(Actor {
            permit: Some(Permit { caller: self.id(), scope, project }),
            ..self.actor.clone()
        })
    }

    /// When the credential stops working, unless something changes before then.
    pub(crate) fn ends_at(&self) -> Option<Timestamp> {
        match &self.identity {
            Identity::Key { .. } => self.limits.expires_at,
            Identity::Person { session, .. } => Some(session.ends_at()),
        }
    }
}

pub(super) fn key_rotated() -> Error {
    Error::invalid_credential("This API key has been rotated. Use the new one.")
}
