//! What the outbox needs of the place that keeps its events, which is memory or a spool.

use lanyard_protocol::{Event, StreamId};

use crate::{Error, durable::Unsynced};

/// Events `first..=last` of one stream.
pub(crate) struct Batch {
    pub(crate) stream: StreamId,
    pub(crate) first: u64,
    pub(crate) last: u64,
    /// One [`record`](super::record) for each, or none at all if the spool could not give them back.
    pub(crate) records: Vec<u8>,
}

/// Unsettled events in order, with a mark at the first that this connection has not been given.
pub(crate) trait Queue: Send {
    /// The most that one event's name and data may take.
    fn max_payload(&self) -> usize;
    /// Appends to this process's stream, whose numbers rise by one; or gives [`Error::Full`].
    fn push(&mut self, number: u64, event: &Event<'_>) -> Result<(), Error>;
    fn has_unsent(&self) -> bool;
    /// Moves the mark over at least one event, and over no more than fit in `max_bytes`.
    fn next_batch(&mut self, max_bytes: usize) -> Result<Option<Batch>, Error>;
    /// Moves the mark back to the oldest event.
    fn rewind(&mut self);
    /// Removes the oldest events as far as they are of `stream` and up to `through`; says how many.
    fn remove(&mut self, stream: &StreamId, through: u64) -> u64;
    /// How far to [`remove`](Self::remove) to free any room.
    fn oldest(&self) -> Option<(StreamId, u64)>;
    /// Gives this process's events, and those to come, to another stream.
    fn move_to(&mut self, stream: StreamId) -> Result<(), Error>;
    /// How many events earlier processes left.
    fn inherited(&self) -> u64 {
        0
    }
    fn is_synced(&self) -> bool {
        true
    }
    fn take_unsynced(&mut self) -> Option<Unsynced> {
        None
    }
}
