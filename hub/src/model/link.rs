//! A one-time link for set-up, an invitation or a reset, as it is stored.

use std::time::Duration;

use super::{key::Key, project::Project, role::Role};
use crate::base::{Error, Timestamp};

pub(crate) struct OneTimeLink {
    pub(crate) key: Key<OneTimeLink>,
    pub(crate) id: String,
    pub(crate) digest: Vec<u8>,
    /// Whom an invitation or a reset is for.
    pub(crate) email: Option<String>,
    /// What an invitation offers.
    pub(crate) project: Option<Key<Project>>,
    pub(crate) role: Option<Role>,
    pub(crate) created_at: Timestamp,
    pub(crate) created_by: String,
    pub(crate) expires_at: Timestamp,
}

#[derive(Clone, Copy)]
pub(crate) enum LinkKind {
    Setup,
    Invite,
    Reset,
}

impl LinkKind {
    /// Also the console's page for it.
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Setup => "setup",
            Self::Invite => "invite",
            Self::Reset => "reset",
        }
    }

    pub(crate) fn lifetime(self) -> Duration {
        Duration::from_secs(match self {
            Self::Setup => 86_400,
            Self::Invite => 7 * 86_400,
            Self::Reset => 30 * 60,
        })
    }

    pub(crate) fn unusable(self) -> Error {
        Error::invalid_credential(match self {
            Self::Setup => {
                "This set-up link is wrong, used or out of date. While the hub has no owner, \
                 `lanyard setup-link` gives a new one."
            }
            Self::Invite => {
                "This invitation is wrong, used, withdrawn or out of date. Ask for a new one."
            }
            Self::Reset => "This reset link is wrong, used or out of date. Ask for a new one.",
        })
    }
}
