//! A login session, and when it is over.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::Timestamp;

/// How long new sessions last.
#[derive(Clone, Copy)]
pub(crate) struct SessionLifetimes {
    pub(crate) whole: Duration,
    /// Without a request, for one with a cookie.
    pub(crate) idle: Duration,
}

#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) id: String,
    pub(crate) user: String,
    pub(crate) cookie: bool,
    pub(crate) digest: Vec<u8>,
    pub(crate) address: Option<String>,
    pub(crate) user_agent: Option<String>,
    pub(crate) created_at: Timestamp,
    pub(crate) used_at: Timestamp,
    pub(crate) expires_at: Timestamp,
    /// It is stored, so that nodes with different settings agree on when the session ends.
    pub(crate) idle: Duration,
    /// Whether it came with a code of the account's second factor.
    pub(crate) gave_code: bool,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Session)]
pub(crate) struct ShownSession {
    id: String,
    /// `token` or `cookie`.
    kind: &'static str,
    /// Whether this request came with it.
    current: bool,
    address: Option<String>,
    user_agent: Option<String>,
    created_at: Timestamp,
    last_used_at: Timestamp,
    expires_at: Timestamp,
}

impl Session {
    /// Unless it is used again before then.
    pub(crate) fn ends_at(&self) -> Timestamp {
        if self.cookie { self.expires_at.min(self.used_at + self.idle) } else { self.expires_at }
    }

    pub(crate) fn is_over(&self) -> bool {
        self.ends_at() <= Timestamp::now()
    }

    pub(crate) fn shown(&self, current: &Self) -> ShownSession {
        ShownSession {
            id: self.id.clone(),
            kind: if self.cookie { "cookie" } else { "token" },
            current: self.id == current.id,
            address: self.address.clone(),
            user_agent: self.user_agent.clone(),
            created_at: self.created_at,
            last_used_at: self.used_at,
            expires_at: self.expires_at,
        }
    }
}
