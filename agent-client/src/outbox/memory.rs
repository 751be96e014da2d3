//! The queue of an agent without a spool: records end to end in one buffer.

use bytes::{Buf, BytesMut};
use lanyard_protocol::{Event, StreamId};

use super::{
    queue::{Batch, Queue},
    record,
};
use crate::Error;

/// An empty buffer that has grown beyond this gives its memory back.
const IDLE_BYTES: usize = 64 << 10;

pub(crate) struct MemoryQueue {
    stream: StreamId,
    capacity: usize,
    records: BytesMut,
    /// The most that `records` has held since it was allocated.
    peak: usize,
    /// The number of the first record.
    first: u64,
    /// How many of the records, and how many bytes, this connection has been given.
    sent: u64,
    sent_bytes: usize,
}

impl MemoryQueue {
    pub(crate) fn new(stream: StreamId, capacity: usize) -> Self {
        let records = BytesMut::new();
        Self { stream, capacity, records, peak: 0, first: 1, sent: 0, sent_bytes: 0 }
    }
}

impl Queue for MemoryQueue {
    fn max_payload(&self) -> usize {
        self.capacity.saturating_sub(record::HEADER_BYTES)
    }

    fn push(&mut self, _number: u64, event: &Event<'_>) -> Result<(), Error> {
        if self.records.len() + record::size(event) > self.capacity {
            return Err(Error::Full);
        }
        self.records.reserve(record::size(event));
        record::write(event, &mut self.records);
        self.peak = self.peak.max(self.records.len());
        Ok(())
    }

    fn has_unsent(&self) -> bool {
        self.sent_bytes < self.records.len()
    }

    fn next_batch(&mut self, max_bytes: usize) -> Result<Option<Batch>, Error> {
        let unsent = &self.records[self.sent_bytes..];
        let (mut count, mut bytes) = (0, 0);
        while let Some(size) = record::stated_size(&unsent[bytes..]) {
            if count > 0 && bytes + size > max_bytes {
                break;
            }
            (count, bytes) = (count + 1, bytes + size);
        }
        let first = self.first + self.sent;
        self.sent += count;
        self.sent_bytes += bytes;
        let (stream, last) = (self.stream, first + count - 1);
        Ok((count > 0).then(|| Batch { stream, first, last, records: unsent[..bytes].to_vec() }))
    }

    fn rewind(&mut self) {
        (self.sent, self.sent_bytes) = (0, 0);
    }

    fn remove(&mut self, stream: &StreamId, through: u64) -> u64 {
        let mut count = 0;
        while *stream == self.stream
            && self.first <= through
            && let Some(size) = record::stated_size(&self.records)
        {
            self.records.advance(size);
            self.sent = self.sent.saturating_sub(1);
            self.sent_bytes = self.sent_bytes.saturating_sub(size);
            self.first += 1;
            count += 1;
        }
        if self.records.is_empty() && self.peak > IDLE_BYTES {
            (self.records, self.peak) = (BytesMut::new(), 0);
        }
        count
    }

    fn move_to(&mut self, stream: StreamId) -> Result<(), Error> {
        self.stream = stream;
        Ok(())
    }

    fn oldest(&self) -> Option<(StreamId, u64)> {
        (!self.records.is_empty()).then_some((self.stream, self.first))
    }
}
