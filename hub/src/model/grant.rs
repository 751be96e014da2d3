//! What a caller holds, and when that is at least as much as something else.

use std::collections::BTreeSet;

use serde::Serialize;
use utoipa::ToSchema;

use super::{key::Key, project::Project, reach::Reach, role::Role, scope::Scope};
use crate::base::{Error, Network, Result, Timestamp};

/// A role, and those of its scopes that come with it.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub(crate) struct Grant {
    pub(crate) role: Role,
    pub(crate) scopes: BTreeSet<Scope>,
}

impl Grant {
    /// All that `role` holds in one project, or without one in the whole hub.
    pub(crate) fn full(role: Role, project: Option<Key<Project>>) -> Self {
        let held =
            |scope: &Scope| scope.role() <= role && (project.is_none() || !scope.is_hub_wide());
        Self { role, scopes: Scope::ALL.iter().copied().filter(held).collect() }
    }

    pub(crate) fn require(&self, scope: Scope) -> Result<()> {
        if self.scopes.contains(&scope) {
            return Ok(());
        }
        Err(Error::denied(format!(
            "This takes the scope `{}`, which the role `{}` has unless a key narrows it.",
            scope.as_str(),
            scope.role().as_str()
        )))
    }

    pub(crate) fn require_role(&self, role: Role) -> Result<()> {
        if self.role >= role {
            return Ok(());
        }
        Err(Error::denied(format!(
            "This takes the role `{}`, and yours is `{}`.",
            role.as_str(),
            self.role.as_str()
        )))
    }

    pub(crate) fn cover(&self, other: &Self) -> Result<()> {
        self.require_role(other.role)?;
        match other.scopes.difference(&self.scopes).next() {
            None => Ok(()),
            Some(scope) => Err(Error::denied(format!(
                "That would hand out the scope `{}`, which you do not hold.",
                scope.as_str()
            ))),
        }
    }
}

/// Until when, from where, how often and on what a credential works. The default has no limit.
#[derive(Clone, Debug, Default)]
pub(crate) struct KeyLimits {
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) addresses: Option<Vec<Network>>,
    /// Requests a minute.
    pub(crate) rate: Option<u32>,
    pub(crate) reach: Reach,
}

impl KeyLimits {
    pub(crate) fn cover(&self, other: &Self) -> Result<()> {
        fn within<T>(own: &Option<T>, other: &Option<T>, fits: impl Fn(&T, &T) -> bool) -> bool {
            own.as_ref().is_none_or(|own| other.as_ref().is_some_and(|other| fits(own, other)))
        }
        let inside = |own: &Vec<Network>, other: &Vec<Network>| {
            other.iter().all(|range| own.iter().any(|wider| wider.includes(range)))
        };
        let excess = if !within(&self.expires_at, &other.expires_at, Timestamp::ge) {
            "outlast your API key"
        } else if !within(&self.addresses, &other.addresses, inside) {
            "work from addresses that your API key does not"
        } else if !within(&self.rate, &other.rate, u32::ge) {
            "have a higher rate limit than your API key"
        } else if !self.reach.covers(&other.reach) {
            "reach agents or commands that your API key does not"
        } else {
            return Ok(());
        };
        Err(Error::denied(format!("That would hand out access that would {excess}.")))
    }
}
