//! An operator's API key, as it is stored and as it is shown.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    actor::{Actor, Entry},
    grant::{Grant, KeyLimits},
    key::Key,
    project::Project,
    role::Role,
    scope::Scope,
};
use crate::base::{Network, Timestamp};

#[derive(Clone)]
pub(crate) struct StoredApiKey {
    pub(crate) key: Key<StoredApiKey>,
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) role: Role,
    /// `None` for all of the role's.
    pub(crate) scopes: Option<BTreeSet<Scope>>,
    pub(crate) project: Option<Key<Project>>,
    pub(crate) slug: Option<String>,
    pub(crate) limits: KeyLimits,
    pub(crate) current: KeyDigest,
    /// The key from before the last rotation, and the end of its grace.
    pub(crate) previous: Option<(KeyDigest, Timestamp)>,
    pub(crate) created_at: Timestamp,
    pub(crate) created_by: String,
    pub(crate) revoked_at: Option<Timestamp>,
    pub(crate) used_at: Option<Timestamp>,
}

#[derive(Clone)]
pub(crate) struct KeyDigest {
    pub(crate) prefix: String,
    pub(crate) digest: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ApiKeyStatus {
    Active,
    Expired,
    Revoked,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ApiKey)]
pub(crate) struct ShownApiKey {
    id: String,
    name: String,
    /// How the key starts. It is no secret.
    prefix: String,
    status: ApiKeyStatus,
    role: Role,
    scopes: BTreeSet<Scope>,
    /// A slug, or null for the whole hub.
    project: Option<String>,
    allowed_addresses: Option<Vec<Network>>,
    rate_limit_per_minute: Option<u32>,
    /// The commands that it may send and read. Null for all.
    allowed_commands: Option<Vec<String>>,
    /// The agents that it reaches. Null for all.
    selector: Option<String>,
    created_at: Timestamp,
    created_by: String,
    expires_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    /// Exact to a minute.
    last_used_at: Option<Timestamp>,
    /// When the key from before the last rotation stops working.
    previous_expires_at: Option<Timestamp>,
}

impl StoredApiKey {
    pub(crate) fn grant(&self) -> Grant {
        let full = || Grant::full(self.role, self.project).scopes;
        let mut scopes = self.scopes.clone().unwrap_or_else(full);
        scopes.retain(|scope| self.limits.reach.admits(*scope));
        Grant { role: self.role, scopes }
    }

    pub(crate) fn status(&self) -> ApiKeyStatus {
        match (self.revoked_at, self.limits.expires_at) {
            (Some(_), _) => ApiKeyStatus::Revoked,
            (_, Some(end)) if end <= Timestamp::now() => ApiKeyStatus::Expired,
            _ => ApiKeyStatus::Active,
        }
    }

    pub(crate) fn shown(&self) -> ShownApiKey {
        let grace = self.previous.as_ref().map(|(_, until)| *until);
        ShownApiKey {
            id: self.id.clone(),
            name: self.name.clone(),
            prefix: self.current.prefix.clone(),
            status: self.status(),
            role: self.role,
            scopes: self.grant().scopes,
            project: self.slug.clone(),
            allowed_addresses: self.limits.addresses.clone(),
            rate_limit_per_minute: self.limits.rate,
            allowed_commands: self.limits.reach.commands.clone(),
            selector: self.limits.reach.selector_text(),
            created_at: self.created_at,
            created_by: self.created_by.clone(),
            expires_at: self.limits.expires_at,
            revoked_at: self.revoked_at,
            last_used_at: self.used_at,
            previous_expires_at: grace.filter(|until| *until > Timestamp::now()),
        }
    }

    pub(crate) fn entry(&self, actor: &Actor, action: &'static str) -> Entry {
        let mut detail = json!({
            "name": self.name,
            "prefix": self.current.prefix,
            "role": self.role,
            "scopes": self.scopes,
            "expires_at": self.limits.expires_at,
            "allowed_addresses": self.limits.addresses,
            "rate_limit_per_minute": self.limits.rate,
            "allowed_commands": self.limits.reach.commands,
            "selector": self.limits.reach.selector_text(),
            "previous_expires_at": self.previous.as_ref().map(|(_, until)| until),
        });
        detail.as_object_mut().into_iter().for_each(|all| all.retain(|_, value| !value.is_null()));
        let entry = actor.did(action, &self.id).with(detail);
        self.project.into_iter().fold(entry, Entry::within)
    }
}
