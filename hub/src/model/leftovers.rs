//! What an API key has set going or handed out, and what revoking it therefore does not end.

use serde::Serialize;
use utoipa::ToSchema;

use super::{key::Key, project::Project};

/// It takes in the keys that the key made, and those that they made.
#[derive(Serialize, ToSchema)]
pub(crate) struct Leftovers {
    /// The key's id.
    pub(crate) key: String,
    /// Those that have not ended.
    pub(crate) commands: LeftoverGroup,
    /// Those that may still start a command.
    pub(crate) batches: LeftoverGroup,
    /// Those that it made or rotated, and that still work.
    pub(crate) keys: LeftoverGroup,
    /// Those that it minted or rotated, or that its enrolment tokens enrolled.
    pub(crate) agents: LeftoverGroup,
    pub(crate) enrollment_tokens: LeftoverGroup,
    /// Those that it made or changed.
    pub(crate) webhooks: LeftoverGroup,
    /// Those that can still be accepted.
    pub(crate) invitations: LeftoverGroup,
    /// Those whom it invited, gave a role, or made a reset link for.
    pub(crate) people: LeftoverGroup,
    /// What this request cancelled, if it had `leaked=true`.
    pub(crate) cancelled: Option<Cancelled>,
}

#[derive(Default, Serialize, ToSchema)]
pub(crate) struct LeftoverGroup {
    pub(crate) count: i64,
    /// The first 100, less those that the caller may not read.
    pub(crate) items: Vec<Leftover>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Leftover {
    pub(crate) id: String,
    pub(crate) name: String,
    /// A slug, or null for the whole hub.
    pub(crate) project: Option<String>,
    #[serde(skip)]
    pub(crate) project_key: Option<Key<Project>>,
    /// The id of the key that it comes from.
    pub(crate) by: String,
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub(crate) struct Cancelled {
    /// Running ones were asked to stop.
    pub(crate) commands: usize,
    pub(crate) batches: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum LeftoverKind {
    Commands,
    Batches,
    Keys,
    Agents,
    EnrollmentTokens,
    Webhooks,
    Invitations,
    People,
}
