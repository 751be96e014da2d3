//! Projects: each has its own agents, events, commands and members.

use serde::Serialize;
use utoipa::ToSchema;

use super::{key::Key, policy::Policy};
use crate::base::Timestamp;

/// The slug of the project that the first start creates.
pub(crate) const DEFAULT_SLUG: &str = "default";

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct Project {
    #[serde(skip)]
    pub(crate) key: Key<Project>,
    pub(crate) slug: String,
    pub(crate) name: String,
    /// The defaults for its agents.
    pub(crate) policy: Policy,
    pub(crate) created_at: Timestamp,
    /// Whether it is closed to people without a second factor.
    pub(crate) require_second_factor: bool,
}
