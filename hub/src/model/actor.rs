//! Who did what to which thing, from where.

use std::net::IpAddr;

use serde_json::Value;

use super::{key::Key, project::Project, reach::Reach, scope::Scope};

/// Whoever causes a change.
#[derive(Clone, Debug)]
pub(crate) struct Actor {
    /// An API key's, a user's or an agent's id, or `hub`.
    pub(crate) id: String,
    /// An API key's name, or a user's email address.
    pub(crate) name: Option<String>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) reach: Reach,
    /// A revocation overtakes waiting changes, so their transactions make this check again.
    pub(crate) permit: Option<Permit>,
}

/// The check that an operator's request has passed.
#[derive(Clone, Debug)]
pub(crate) struct Permit {
    pub(crate) caller: CallerId,
    pub(crate) scope: Scope,
    /// `None` for the whole hub.
    pub(crate) project: Option<Key<Project>>,
}

/// The public part of the credential that an operator came with.
#[derive(Clone, Debug)]
pub(crate) enum CallerId {
    /// An API key's prefix.
    Key(String),
    Session(String),
}

/// The id of all who have shown no credential. They wait for the store as one party.
pub(crate) const ANONYMOUS: &str = "anonymous";

impl Actor {
    pub(crate) fn new(id: impl Into<String>, address: Option<IpAddr>) -> Self {
        Self { id: id.into(), name: None, address, reach: Reach::default(), permit: None }
    }

    /// The hub itself, or the program that embeds it.
    pub(crate) fn hub() -> Self {
        Self::new("hub", None)
    }

    /// Somebody without a credential.
    pub(crate) fn anonymous(address: Option<IpAddr>) -> Self {
        Self::new(ANONYMOUS, address)
    }

    pub(crate) fn did(&self, action: &'static str, target: &str) -> Entry {
        Entry {
            actor: Self::new(&self.id, self.address),
            project: None,
            action,
            target: Some(target.to_owned()),
            detail: Value::Object(Default::default()),
        }
    }
}

#[must_use]
pub(crate) struct Entry {
    pub(crate) actor: Actor,
    pub(crate) project: Option<Key<Project>>,
    /// Such as `agent.revoked`.
    pub(crate) action: &'static str,
    pub(crate) target: Option<String>,
    pub(crate) detail: Value,
}

impl Entry {
    pub(crate) fn within(mut self, project: Key<Project>) -> Self {
        self.project = Some(project);
        self
    }

    /// A JSON object, never with a credential in it.
    pub(crate) fn with(mut self, detail: Value) -> Self {
        self.detail = detail;
        self
    }
}
