//! An enrolment token, and whether it may still be used.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::{key::Key, project::Project};
use crate::base::{Error, ErrorCode, Result, Timestamp};

#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct EnrollmentToken {
    #[serde(skip)]
    pub(crate) key: Key<EnrollmentToken>,
    #[serde(skip)]
    pub(crate) project: Key<Project>,
    #[serde(skip)]
    pub(crate) digest: Vec<u8>,
    pub(crate) id: String,
    pub(crate) name: String,
    /// The start of the token.
    pub(crate) prefix: String,
    pub(crate) status: EnrollmentStatus,
    /// Given to each agent that it enrols.
    pub(crate) labels: BTreeMap<String, String>,
    /// Its agents are revoked once they have been offline for this long.
    pub(crate) ephemeral_seconds: Option<i64>,
    /// Whether a host may take the name of an offline agent that it enrolled.
    pub(crate) replace_offline: bool,
    pub(crate) uses: i64,
    pub(crate) max_uses: Option<i64>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum EnrollmentStatus {
    Active,
    UsedUp,
    Expired,
    Revoked,
}

impl EnrollmentToken {
    pub(crate) fn is_used_up(&self) -> bool {
        self.max_uses.is_some_and(|most| self.uses >= most)
    }

    /// Takes one of its uses. Check its status first.
    pub(crate) fn take_use(&mut self) {
        self.uses += 1;
        if self.is_used_up() {
            self.status = EnrollmentStatus::UsedUp;
        }
    }
}

impl EnrollmentStatus {
    pub(crate) fn check(self) -> Result<()> {
        let (code, state) = match self {
            Self::Active => return Ok(()),
            Self::UsedUp => (ErrorCode::LimitExceeded, "is used up"),
            Self::Expired => (ErrorCode::InvalidCredential, "has expired"),
            Self::Revoked => (ErrorCode::InvalidCredential, "is revoked"),
        };
        Err(Error::new(code, format!("This enrolment token {state}. Ask an operator for another.")))
    }
}
