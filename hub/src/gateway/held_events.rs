//! The events that a connection has read and that must wait, for their rate or for the store.

use std::collections::VecDeque;

use bytes::Bytes;
use lanyard_protocol::{Events, StreamId};

use crate::fleet::intake::event_batch::EventBatch;

/// More than the SDK sends without an acknowledgement, so its results never wait behind its events.
const MAX_BYTES: usize = 1 << 20;

pub(super) struct HeldEvents {
    batches: VecDeque<EventBatch>,
    bytes: usize,
    /// The stream that `hello` named, and how far the agent was told that it is settled.
    vouched: Option<(StreamId, u64)>,
}

impl HeldEvents {
    pub(super) fn new(vouched: Option<(StreamId, u64)>) -> Self {
        Self { batches: VecDeque::new(), bytes: 0, vouched }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes < MAX_BYTES
    }

    /// `events` must have been parsed from `frame`.
    pub(super) fn push(&mut self, frame: &Bytes, events: &Events<'_>) {
        let vouched = self.vouched.filter(|it| it.0 == events.stream).map(|it| it.1);
        let batch = EventBatch::new(frame, events, vouched);
        self.bytes += batch.memory();
        self.batches.push_back(batch);
    }

    /// The oldest events: as many as make one job, and at most `most`.
    pub(super) fn take(&mut self, most: usize) -> Option<EventBatch> {
        let oldest = self.batches.pop_front()?;
        let memory = oldest.memory();
        let (head, rest) = oldest.split(most);
        match rest {
            Some(rest) => self.batches.push_front(rest),
            None => self.bytes -= memory,
        }
        if self.batches.is_empty() {
            self.batches = VecDeque::new();
        }
        Some(head)
    }
}
