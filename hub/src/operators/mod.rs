//! The people and API keys that manage the hub, and what each may do.

pub(crate) mod admin_key;
pub(crate) mod api_keys;
pub(crate) mod attempts;
pub(crate) mod invitations;
mod jwt;
pub(crate) mod last_use;
pub(crate) mod links;
mod mail;
pub(crate) mod members;
pub(crate) mod passwords;
pub(crate) mod principal;
pub(crate) mod resets;
pub(crate) mod sessions;
pub(crate) mod setup;
pub(crate) mod users;

use crate::{base::Result, config::Config};

/// What one node keeps in memory for its operators.
pub(crate) struct Operators {
    attempts: attempts::Seen,
    hashing: passwords::Hashing,
    last_use: last_use::Pending,
    mailer: Option<mail::Mailer>,
}

impl Operators {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        Ok(Self {
            attempts: attempts::Seen::default(),
            hashing: passwords::Hashing::new(),
            last_use: last_use::Pending::default(),
            mailer: mail::Mailer::new(config)?,
        })
    }
}
