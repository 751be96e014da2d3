//! A webhook: where it points, what it wants, and how its receiver is doing.

use serde::Serialize;
use utoipa::ToSchema;

use super::{
    key::Key,
    message::{MESSAGE_TYPES, MessageType},
    policy::matches,
    project::Project,
    scope::Scope,
};
use crate::base::Timestamp;

const MAX_PENDING: i64 = 100_000;
const MAX_PENDING_BYTES: i64 = 64 << 20;

#[derive(Serialize, ToSchema)]
pub(crate) struct Webhook {
    pub(crate) id: String,
    pub(crate) url: String,
    pub(crate) description: String,
    pub(crate) types: Vec<String>,
    pub(crate) event_names: Vec<String>,
    pub(crate) status: WebhookStatus,
    /// Messages in its queue.
    pub(crate) pending: i64,
    /// Messages that its queue has had no room for.
    pub(crate) dropped: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) last_success_at: Option<Timestamp>,
    /// From the latest attempts, if any of them failed.
    pub(crate) last_error: Option<String>,
    #[serde(skip)]
    pub(crate) key: Key<Webhook>,
    #[serde(skip)]
    pub(crate) project: Key<Project>,
    #[serde(skip)]
    pub(crate) slug: String,
    #[serde(skip)]
    pub(crate) sealed: Vec<u8>,
    #[serde(skip)]
    pub(crate) previous_until: Option<Timestamp>,
    #[serde(skip)]
    pub(crate) event_cursor: i64,
    #[serde(skip)]
    pub(crate) pending_bytes: i64,
    #[serde(skip)]
    pub(crate) failures: i64,
}

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WebhookStatus {
    Active,
    Failing,
    Paused,
}

/// What a round of attempts showed about the receiver.
pub(crate) struct WebhookHealth {
    pub(crate) failures: i64,
    pub(crate) resume_at: Timestamp,
    pub(crate) success_at: Option<Timestamp>,
    pub(crate) error: Option<String>,
}

impl Webhook {
    /// What it takes to read all that this webhook is sent.
    pub(crate) fn scopes(&self) -> Vec<Scope> {
        let chosen = MESSAGE_TYPES.iter().filter(|kind| matches(&self.types, kind.r#type));
        let events = (!self.event_names.is_empty()).then_some(Scope::EventsRead);
        chosen.map(MessageType::scope).chain(events).collect()
    }

    /// Whether its queue can take `count` more messages, of `bytes` together.
    pub(crate) fn has_room(&self, count: i64, bytes: i64) -> bool {
        self.pending + count <= MAX_PENDING && self.pending_bytes + bytes <= MAX_PENDING_BYTES
    }
}
