//! A run of events with one connection and name: the unit that is stored.

use super::{
    agent::Agent, connection::Origin, event::Event, key::Key, payload::Payload, project::Project,
};
use crate::base::{Cursor, Timestamp};

/// Bounds what is read to show one event.
const MAX_EVENTS: i64 = 256;
const MAX_BYTES: usize = 64 << 10;

pub(crate) struct Run {
    /// The hub-wide number of its last event.
    pub(crate) last: i64,
    pub(crate) count: i64,
    pub(crate) project: Key<Project>,
    pub(crate) agent: Key<Agent>,
    /// `None` if an older release stored it.
    pub(crate) origin: Option<Origin>,
    pub(crate) name: String,
    pub(crate) received_at: Timestamp,
    /// For each event: `time_ms` (8 bytes), the data's length (4), and the data. Big-endian.
    pub(crate) items: Vec<u8>,
}

impl Run {
    pub(crate) fn has_room(&self, data: &[u8]) -> bool {
        self.count < MAX_EVENTS && self.items.len() + data.len() <= MAX_BYTES
    }

    pub(crate) fn push(&mut self, time_ms: u64, data: &[u8]) {
        self.items.reserve(12 + data.len());
        self.items.extend_from_slice(&time_ms.to_be_bytes());
        self.items.extend_from_slice(&(data.len() as u32).to_be_bytes());
        self.items.extend_from_slice(data);
        self.count += 1;
    }

    /// Those that follow `after`, as sent by the agent with this id and name.
    pub(crate) fn events(
        &self,
        after: Cursor,
        agent_id: &str,
        agent_name: &str,
    ) -> impl Iterator<Item = Event> {
        self.decode().filter(move |(number, ..)| *number > after.0).map(|(number, time, data)| {
            Event {
                cursor: Cursor(number),
                agent_id: agent_id.to_owned(),
                agent_name: agent_name.to_owned(),
                name: self.name.clone(),
                data: Payload(data.to_vec()),
                time,
                received_at: self.received_at,
                connection: self.origin.clone(),
            }
        })
    }

    /// Each event's number, time and data.
    fn decode(&self) -> impl Iterator<Item = (i64, Timestamp, &[u8])> {
        let mut rest = &self.items[..];
        (self.last - self.count + 1..=self.last).map_while(move |number| {
            let (time, after_time) = rest.split_first_chunk()?;
            let (length, after_length) = after_time.split_first_chunk()?;
            let data;
            (data, rest) = after_length.split_at_checked(u32::from_be_bytes(*length) as usize)?;
            let time = u64::from_be_bytes(*time).try_into().unwrap_or(i64::MAX);
            Some((number, Timestamp::from_unix_ms(time), data))
        })
    }
}
