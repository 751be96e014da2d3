//! An agent as the hub knows it, and the ways to name one or several.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{key::Key, labels::Selector, policy::Policy, reach::Reach, reference::public_part};
use crate::base::{Error, Result, Timestamp, text::check_name};

/// An agent as the hub knows it. It serialises as in the HTTP API.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Agent {
    #[serde(skip)]
    pub(crate) key: Key<Agent>,
    /// Never changes and is never reused.
    pub id: String,
    /// Unique among the project's agents that are not revoked.
    pub name: String,
    /// Whether it may connect.
    pub status: AgentStatus,
    /// Whether it is connected, to any node.
    pub online: bool,
    /// What selectors match.
    pub labels: BTreeMap<String, String>,
    /// Its own settings; what they leave out comes from the project.
    pub(crate) policy: Policy,
    /// Whether `/.well-known/agent/{id}` shows it.
    pub(crate) public: bool,
    /// The id of the enrolment token that it came from.
    pub(crate) enrollment_token: Option<String>,
    /// The hub revokes it once it has been offline for this long.
    pub(crate) ephemeral_seconds: Option<i64>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) frozen_at: Option<Timestamp>,
    pub(crate) revoked_at: Option<Timestamp>,
    pub(crate) last_seen_at: Option<Timestamp>,
    /// The latest one, open or closed.
    pub(crate) connection: Option<AgentConnection>,
    /// A rotation over the live connection that is not complete.
    pub(crate) rotation: Option<PendingRotation>,
    /// When two processes last took turns displacing each other with its credential.
    pub(crate) cloned_at: Option<Timestamp>,
    /// When its token last came with a frame that did not verify.
    pub(crate) bad_signature_at: Option<Timestamp>,
    /// The latest frame that it signed and the hub could not read.
    pub(crate) malformed_frame: Option<MalformedFrame>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct MalformedFrame {
    pub(crate) at: Timestamp,
    /// Names the kind of frame and the key at fault.
    pub(crate) reason: String,
}

/// Whether an agent may connect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AgentStatus {
    /// It may.
    Active,
    /// Not until it is unfrozen.
    Frozen,
    /// Never again.
    Revoked,
    /// Not unless its expiry is moved.
    Expired,
}

/// The times that decide an agent's status.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lifetime {
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) frozen_at: Option<Timestamp>,
    pub(crate) revoked_at: Option<Timestamp>,
}

impl Lifetime {
    pub(crate) fn status(self, now: Timestamp) -> AgentStatus {
        match self {
            Self { revoked_at: Some(_), .. } => AgentStatus::Revoked,
            Self { expires_at: Some(end), .. } if end <= now => AgentStatus::Expired,
            Self { frozen_at: Some(_), .. } => AgentStatus::Frozen,
            _ => AgentStatus::Active,
        }
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct AgentConnection {
    /// The id of the credential that it was made with.
    pub(crate) credential: String,
    pub(crate) address: Option<String>,
    /// What the agent said of itself.
    pub(crate) info: BTreeMap<String, String>,
    pub(crate) connected_at: Timestamp,
    pub(crate) disconnected_at: Option<Timestamp>,
    pub(crate) disconnect_reason: Option<String>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct PendingRotation {
    /// `offered` or `declined`.
    pub(crate) state: &'static str,
    /// Why the agent declined.
    pub(crate) reason: Option<String>,
}

/// Which of a project's agents are meant. Every field that is set must hold.
#[derive(Clone, Default)]
pub(crate) struct AgentFilter {
    pub(crate) selector: Option<Selector>,
    /// Any of these; empty for all.
    pub(crate) statuses: Vec<AgentStatus>,
    pub(crate) online: Option<bool>,
    pub(crate) search: Option<String>,
    pub(crate) enrollment_token: Option<String>,
    pub(crate) flagged: Option<bool>,
    /// A command that its catalogue lists.
    pub(crate) command: Option<String>,
    pub(crate) created_by: Option<Timestamp>,
    /// It has had no connection of either kind since then.
    pub(crate) offline_since: Option<Timestamp>,
}

impl AgentFilter {
    /// Leaves out the agents that are beyond `reach`.
    pub(crate) fn within(mut self, reach: &Reach) -> Self {
        let terms = self.selector.iter().chain(&reach.selector).flat_map(|it| it.0.clone());
        self.selector = Some(Selector(terms.collect())).filter(|both| !both.0.is_empty());
        self
    }
}

/// How many of a project's agents there are of each kind.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct FleetCounts {
    pub(crate) agents: i64,
    pub(crate) online: i64,
    pub(crate) frozen: i64,
    pub(crate) revoked: i64,
    pub(crate) expired: i64,
    pub(crate) flagged: i64,
}

/// An agent is found by its name, its id or a token's prefix, so a name must differ from those.
fn looks_like_an_id(text: &str) -> bool {
    [("agt_", 20), ("lya_", 16)].into_iter().any(|(prefix, digits)| {
        text.strip_prefix(prefix).is_some_and(|random| {
            random.len() == digits && random.bytes().all(|byte| byte.is_ascii_hexdigit())
        })
    })
}

pub(crate) fn name_taken(name: &str) -> Error {
    Error::conflict(format!(
        "An agent named {name:?} exists. Choose another name, or revoke that one."
    ))
}

pub(crate) fn check_agent_name(name: &str) -> Result<()> {
    check_name("name", name, 64)?;
    if looks_like_an_id(public_part(name)) || name == "." || name == ".." {
        return Err(Error::invalid(
            "`name` must not look like an agent's id or token, `.` or `..`.",
        ));
    }
    Ok(())
}
