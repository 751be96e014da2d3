//! An event as JSON, for the API and for webhooks.

use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::Event;
use crate::{
    base::{Cursor, Timestamp},
    fleet::payload::shown,
};

#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
pub(crate) struct EventView {
    /// Pass it as `after` to go on with the next event.
    #[schema(value_type = String)]
    pub(crate) cursor: Cursor,
    agent_id: String,
    agent_name: String,
    name: String,
    #[schema(value_type = Value)]
    data: Option<Box<RawValue>>,
    /// The MessagePack bytes, if JSON cannot hold the data.
    #[serde(skip_serializing_if = "Option::is_none")]
    data_base64: Option<String>,
    /// By the agent's clock.
    time: Timestamp,
    received_at: Timestamp,
}

impl From<Event> for EventView {
    fn from(event: Event) -> Self {
        let Event { cursor, agent_id, agent_name, name, data, time, received_at } = event;
        let (data, data_base64) = shown(Some(&data));
        Self { cursor, agent_id, agent_name, name, data, data_base64, time, received_at }
    }
}
