//! An agent's connections, as its history and its events name them.

use std::collections::BTreeSet;

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Cursor, Timestamp};

/// A connection's id is the millisecond in which it began times this, plus a small number that
/// tells it from the agent's others. Stored rows depend on this.
pub(crate) const IDS_PER_MS: i64 = 100_000;
/// That number is the connection's turn, up to here. From here on it is a send-only one's.
pub(crate) const TURNS_PER_MS: i64 = IDS_PER_MS / 2;

pub(crate) fn connection_id(began: Timestamp, number: i64, send_only: bool) -> Cursor {
    let start = began.unix_ms() * IDS_PER_MS + if send_only { TURNS_PER_MS } else { 0 };
    Cursor(start + number % TURNS_PER_MS)
}

pub(crate) fn began_at(connection: Cursor) -> Timestamp {
    Timestamp::from_unix_ms(connection.0 / IDS_PER_MS)
}

/// The connection that brought an event.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = EventConnection)]
pub(crate) struct Origin {
    /// Names it among the agent's connections.
    #[schema(value_type = String)]
    pub(crate) id: Cursor,
    /// The start of the token that it was made with.
    pub(crate) credential: String,
    pub(crate) address: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Connection)]
pub(crate) struct ConnectionRecord {
    #[serde(flatten)]
    pub(crate) origin: Origin,
    pub(crate) send_only: bool,
    pub(crate) connected_at: Timestamp,
    /// Null while it is open.
    pub(crate) disconnected_at: Option<Timestamp>,
    pub(crate) disconnect_reason: Option<String>,
    /// The other addresses from which another process used the same credential meanwhile.
    #[schema(value_type = Vec<String>)]
    pub(crate) also_used_from: BTreeSet<String>,
    #[serde(skip)]
    pub(crate) instance: [u8; 16],
}

impl ConnectionRecord {
    /// One process that changes its address is not two users of a credential.
    fn rival(&self, other: &Self) -> Option<String> {
        let lasts_until = |it: &Self, time| it.disconnected_at.is_none_or(|end| end >= time);
        let is_rival = self.origin.credential == other.origin.credential
            && self.origin.address != other.origin.address
            && self.instance != other.instance
            && lasts_until(self, other.connected_at)
            && lasts_until(other, self.connected_at);
        other.origin.address.clone().filter(|_| is_rival)
    }
}

/// Fills in `also_used_from`, given all of one agent's connections.
pub(crate) fn compare_addresses(history: &mut [ConnectionRecord]) {
    for at in 0..history.len() {
        let rivals = history.iter().filter_map(|other| history[at].rival(other)).collect();
        history[at].also_used_from = rivals;
    }
}
