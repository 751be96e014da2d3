//! An agent's token and secret, as they are stored and as they are listed.

use serde::Serialize;
use utoipa::ToSchema;

use super::key::Key;
use crate::base::Timestamp;

/// A token and secret as the database holds them.
#[derive(Clone)]
pub(crate) struct StoredCredential {
    /// The token's public part.
    pub(crate) id: String,
    pub(crate) digest: Vec<u8>,
    /// Sealed, and bound to `id`.
    pub(crate) secret: Vec<u8>,
}

/// A credential that derives from the one before it.
pub(crate) struct Successor {
    pub(crate) credential: StoredCredential,
    pub(crate) salt: [u8; 32],
}

/// What an agent is being offered.
#[derive(Clone, Copy)]
pub(crate) enum Offered {
    Salt([u8; 32]),
    /// Nothing, while the hub waits for a credential that a restore has made it forget.
    Recovering,
}

/// One of an agent's credentials, without anything secret.
#[derive(Serialize, ToSchema)]
pub(crate) struct CredentialSummary {
    #[serde(skip)]
    pub(crate) key: Key<StoredCredential>,
    /// The start of its token.
    pub(crate) id: String,
    pub(crate) state: CredentialState,
    /// Whether the agent's open connection was made with it.
    pub(crate) in_use: bool,
    pub(crate) created_at: Timestamp,
    pub(crate) retires_at: Option<Timestamp>,
    /// When a connection was last made with it.
    pub(crate) last_used_at: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CredentialState {
    Current,
    /// Replaced, and good until `retires_at`.
    Retiring,
    Retired,
    /// Offered over the live connection, or awaited after a restore until `retires_at`. It becomes
    /// current when it is first used.
    Offered,
}
