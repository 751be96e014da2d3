//! An event, as programs and as JSON readers get it.

use std::{collections::BTreeSet, ops::RangeInclusive};

use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::{
    agent::Agent,
    connection::Origin,
    key::Key,
    payload::{Payload, Shown, shown},
    period::Period,
    project::Project,
    reach::Reach,
};
use crate::base::{Cursor, Timestamp};

/// Something that an agent reported.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event {
    /// Reading after this goes on with the next event.
    pub cursor: Cursor,
    /// The id of the agent that sent it.
    pub agent_id: String,
    /// That agent's name now.
    pub agent_name: String,
    /// What happened, such as `deploy.finished`.
    pub name: String,
    /// Whatever the agent sent with it.
    pub data: Payload,
    /// By the agent's clock.
    pub time: Timestamp,
    /// By the hub's clock.
    pub received_at: Timestamp,
    pub(crate) connection: Option<Origin>,
}

/// Which events a reader wants, and may see.
pub(crate) struct EventSearch {
    pub(crate) filter: EventFilter,
    pub(crate) connection: Option<Cursor>,
    pub(crate) period: Period,
    /// No row with a key outside these is in `period`.
    pub(crate) keys: RangeInclusive<i64>,
    pub(crate) reach: Reach,
}

impl EventSearch {
    pub(crate) fn all_of(project: Key<Project>) -> Self {
        let filter = EventFilter { project, agent: None, name: None };
        let (period, reach) = Default::default();
        Self { filter, connection: None, period, keys: 0..=i64::MAX, reach }
    }
}

/// The part of a search that has an index, and that a waiting reader is woken by.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct EventFilter {
    pub(crate) project: Key<Project>,
    pub(crate) agent: Option<Key<Agent>>,
    /// A name, or the start of one followed by `*`.
    pub(crate) name: Option<String>,
}

impl EventFilter {
    pub(crate) fn whole_name(&self) -> Option<&str> {
        self.name.as_deref().filter(|name| !name.ends_with('*'))
    }

    pub(crate) fn start_of_name(&self) -> Option<&str> {
        self.name.as_deref()?.strip_suffix('*')
    }
}

/// All of an event that a filter looks at.
pub(crate) struct EventKind {
    pub(crate) project: Key<Project>,
    pub(crate) agent: Key<Agent>,
    pub(crate) name: String,
}

impl EventKind {
    /// Every filter that it passes, but for the one that passes all of its project. Of patterns it
    /// gives only those whose start has one of `lengths`.
    pub(crate) fn filters(&self, lengths: &BTreeSet<usize>) -> Vec<EventFilter> {
        let patterns = lengths.iter().filter_map(|length| self.name.get(..*length));
        let names = patterns.map(|start| format!("{start}*")).chain([self.name.clone()]);
        let (project, agent) = (self.project, Some(self.agent));
        let named = names.flat_map(|name| [(None, Some(name.clone())), (agent, Some(name))]);
        let all = named.chain([(agent, None)]);
        all.map(|(agent, name)| EventFilter { project, agent, name }).collect()
    }
}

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
    /// The nearest JSON to those bytes, for showing to people.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    data_preview: Option<Box<RawValue>>,
    /// By the agent's clock.
    time: Timestamp,
    received_at: Timestamp,
    /// Null if an older release stored the event.
    connection: Option<Origin>,
}

impl From<Event> for EventView {
    fn from(event: Event) -> Self {
        let Event { cursor, agent_id, agent_name, name, data, time, received_at, connection } =
            event;
        let Shown { json: data, base64: data_base64, preview: data_preview } = shown(Some(&data));
        Self {
            cursor,
            agent_id,
            agent_name,
            name,
            data,
            data_base64,
            data_preview,
            time,
            received_at,
            connection,
        }
    }
}
