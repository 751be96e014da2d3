//! What each server key is for, and how the database holds one.

use crate::base::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Purpose {
    /// Digests of tokens and API keys.
    Digest,
    /// Encryption of secrets that the hub must be able to read.
    Secret,
    Jwt,
    Audit,
}

impl Purpose {
    pub(crate) const ALL: [Self; 4] = [Self::Digest, Self::Secret, Self::Jwt, Self::Audit];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|purpose| purpose.as_str() == name)
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Digest => "digest",
            Self::Secret => "secret",
            Self::Jwt => "jwt",
            Self::Audit => "audit",
        }
    }
}

/// A server key as the database holds it.
pub(crate) struct WrappedKey {
    /// Unique across purposes.
    pub(crate) version: i64,
    pub(crate) purpose: String,
    pub(crate) wrapped: Vec<u8>,
    pub(crate) created_at: Timestamp,
}
