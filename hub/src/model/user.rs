//! A person's account, and their membership of a project.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{actor::Actor, key::Key, role::Role};
use crate::base::Timestamp;

#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct User {
    #[serde(skip)]
    pub(crate) key: Key<User>,
    pub(crate) id: String,
    pub(crate) email: String,
    pub(crate) name: Option<String>,
    /// The hash.
    #[serde(skip)]
    pub(crate) password: String,
    /// Owner of every project, and of the hub itself.
    pub(crate) hub_owner: bool,
    pub(crate) created_at: Timestamp,
    /// Whether logging in takes a code too.
    pub(crate) second_factor: bool,
}

impl User {
    pub(crate) fn actor(&self, address: Option<IpAddr>) -> Actor {
        Actor::new(&self.id, address)
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Member {
    #[serde(skip)]
    pub(crate) key: Key<Member>,
    /// The user's.
    pub(crate) id: String,
    pub(crate) email: String,
    pub(crate) name: Option<String>,
    pub(crate) role: Role,
    pub(crate) joined_at: Timestamp,
    /// Whether logging in takes a code too.
    pub(crate) second_factor: bool,
}

/// An address that mail can be sent to, in lower case.
#[derive(Clone, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, format = Email, examples("owner@example.com"))]
pub(crate) struct Email(String);

impl Email {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Email {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim().to_lowercase();
        let plain = text.len() <= 254 && !text.chars().any(|c| c.is_control() || c.is_whitespace());
        if plain && text.parse::<lettre::Address>().is_ok() {
            Ok(Self(text))
        } else {
            Err("expected an email address such as owner@example.com")
        }
    }
}
