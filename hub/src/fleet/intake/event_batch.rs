//! The events of one frame, on their way to the store.

use std::ops::Range;

use bytes::Bytes;
use lanyard_protocol::{Event, Events, StreamId};

/// What a row costs to write, counted as bytes.
pub(super) const ROW_WEIGHT: usize = 1024;
/// And what it costs to answer an operator. A revocation shares the core with that too.
pub(super) const ANSWER_WEIGHT: usize = 4 * ROW_WEIGHT;

/// Keeps one job well below a transaction's worth, however small its events are.
const SLICE_WEIGHT: usize = 256 << 10;
const EVENT_WEIGHT: usize = 32;

/// Consecutive events that point into the frame they came in.
pub(crate) struct EventBatch {
    pub(super) stream: StreamId,
    pub(super) first: u64,
    /// The agent has made sure that the events of its stream up to this one are its own.
    pub(super) vouched: Option<u64>,
    frame: Bytes,
    items: Vec<Item>,
    /// Items before this one have been split off.
    start: usize,
}

#[derive(Clone)]
struct Item {
    name: Range<u32>,
    time_ms: u64,
    data: Range<u32>,
}

impl EventBatch {
    /// `events` must have been parsed from `frame`.
    pub(crate) fn new(frame: &Bytes, events: &Events<'_>, vouched: Option<u64>) -> Self {
        let within = |part: &[u8]| {
            let start = part.as_ptr().addr().wrapping_sub(frame.as_ptr().addr());
            if part.is_empty() { 0..0 } else { start as u32..(start + part.len()) as u32 }
        };
        let items = events.items.iter().map(|Event { name, time_ms, data }| Item {
            name: within(name.as_bytes()),
            time_ms: *time_ms,
            data: within(data),
        });
        let (stream, first) = (events.stream, events.first);
        Self { stream, first, vouched, frame: frame.clone(), items: items.collect(), start: 0 }
    }

    /// Splits off as many events as make one job, and at most `most`. Returns them and the rest.
    pub(crate) fn split(mut self, most: usize) -> (Self, Option<Self>) {
        let mut weight = 0;
        let fitting = self.weights().take(most).take_while(|item| {
            weight += item;
            weight - item < SLICE_WEIGHT
        });
        let count = fitting.count();
        if self.start + count == self.items.len() {
            return (self, None);
        }
        let items = self.items[self.start..][..count].to_vec();
        let head = Self { frame: self.frame.clone(), items, start: 0, ..self };
        self.start += count;
        self.first += count as u64;
        (head, Some(self))
    }

    /// The whole frame counts, since a few events can keep all of it in memory.
    pub(crate) fn weight(&self) -> usize {
        self.weights().sum::<usize>().max(self.frame.len())
    }

    /// What it takes while it waits in its connection.
    pub(crate) fn memory(&self) -> usize {
        size_of::<Self>() + self.frame.len() + size_of_val(&self.items[..])
    }

    /// The number of its last event, or one less than `first` if it has none.
    pub(super) fn last(&self) -> u64 {
        self.first - 1 + (self.items.len() - self.start) as u64
    }

    /// The check of its event with this number, if it has that one.
    pub(super) fn check(&self, number: u64) -> Option<u32> {
        let item = self.items[self.start..].get(number.checked_sub(self.first)? as usize)?;
        let name = str::from_utf8(self.part(&item.name)).ok()?;
        Some(Event { name, time_ms: item.time_ms, data: self.part(&item.data) }.check())
    }

    /// Each event's name, time and data.
    pub(super) fn events(&self) -> impl Iterator<Item = (&[u8], u64, &[u8])> {
        let items = self.items[self.start..].iter();
        items.map(|it| (self.part(&it.name), it.time_ms, self.part(&it.data)))
    }

    fn part(&self, range: &Range<u32>) -> &[u8] {
        &self.frame[range.start as usize..range.end as usize]
    }

    /// A change of name starts a row.
    fn weights(&self) -> impl Iterator<Item = usize> {
        let mut previous = None;
        self.events().map(move |(name, _, data)| {
            let row = if previous.replace(name) == Some(name) { 0 } else { ROW_WEIGHT };
            row + EVENT_WEIGHT + data.len()
        })
    }
}
