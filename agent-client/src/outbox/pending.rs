//! The events that are not settled yet: their numbers, their receipts and their counts.

use lanyard_protocol::{Event, StreamId};

use super::{
    queue::{Batch, Queue},
    receipt::{Loss, Receipt, Receipts},
    record,
};
use crate::{Error, Refusal, Stopped, durable::Unsynced, payload};

const SEARCH_BYTES: usize = 64 << 10;

/// What happens to a new event when there is no room for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// `emit` waits, and nothing is lost.
    #[default]
    Wait,
    /// The oldest events make room, and are counted in [`Stats::dropped`].
    DropOldest,
}

/// Counts of events since the agent started, including those that it found in its spool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Queued or sent, and not settled yet.
    pub pending: u64,
    /// Stored by the hub.
    pub acknowledged: u64,
    /// Not stored, and not to be sent again.
    pub refused: u64,
    /// Given up under [`WhenFull::DropOldest`]. One that was in flight may still have arrived.
    pub dropped: u64,
    /// Why the latest refused event was refused.
    pub last_refusal: Option<Refusal>,
}

impl Stats {
    pub(super) fn settled(&self) -> u64 {
        self.acknowledged + self.refused + self.dropped
    }
}

pub(crate) struct Pending {
    pub(super) stream: StreamId,
    next_number: u64,
    /// The last of those numbers that is settled.
    settled: u64,
    /// Let go of when the agent stops, which frees the spool for the next one.
    queue: Result<Box<dyn Queue>, Stopped>,
    when_full: WhenFull,
    /// What fits a frame of the hub that was last connected.
    max_payload: usize,
    receipts: Receipts,
    stats: Stats,
}

impl Pending {
    pub(super) fn new(stream: StreamId, queue: Box<dyn Queue>, when_full: WhenFull) -> Self {
        let stats = Stats { pending: queue.inherited(), ..Stats::default() };
        let (max_payload, receipts) = (payload::DEFAULT_LIMIT, Receipts::default());
        Self {
            stream,
            next_number: 1,
            settled: 0,
            queue: Ok(queue),
            when_full,
            max_payload,
            receipts,
            stats,
        }
    }

    pub(super) fn push(&mut self, event: Event<'_>) -> Result<Receipt, Error> {
        let size = event.name.len() + event.data.len();
        loop {
            let queue = self.queue.as_mut().map_err(|why| Error::Stopped(why.clone()))?;
            let limit = self.max_payload.min(queue.max_payload());
            if size > limit {
                return Err(Error::TooLarge { size, limit });
            }
            match queue.push(self.next_number, &event) {
                Err(Error::Full) if self.when_full == WhenFull::DropOldest => {
                    let (stream, through) = queue.oldest().ok_or(Error::Full)?;
                    self.settle(&stream, through, Some(Loss::Dropped));
                }
                outcome => break outcome?,
            }
        }
        self.stats.pending += 1;
        self.next_number += 1;
        Ok(self.receipts.issue(self.next_number - 1))
    }

    /// Settles the oldest events, up to `through` of `stream`: as stored, unless there is a `loss`.
    pub(crate) fn settle(&mut self, stream: &StreamId, through: u64, loss: Option<Loss>) {
        let count = self.queue.as_mut().map_or(0, |queue| queue.remove(stream, through));
        if count == 0 {
            return;
        }
        if *stream == self.stream {
            self.settled += count;
            self.receipts.settle(through, loss.as_ref());
        }
        self.stats.pending -= count;
        match loss {
            None => self.stats.acknowledged += count,
            Some(Loss::Dropped) => self.stats.dropped += count,
            Some(Loss::Refused(refusal)) => {
                self.stats.refused += count;
                self.stats.last_refusal = Some(refusal);
            }
        }
    }

    /// Whether event `number` of its stream, which has this `check`, can have come from here. Only
    /// a proof says no, since that has events stored a second time if it is wrong.
    pub(super) fn has_made(&mut self, number: u64, check: Option<u32>) -> Result<bool, Error> {
        if number >= self.next_number {
            return Ok(false);
        }
        let (Some(check), Ok(queue), true) = (check, &mut self.queue, number > self.settled) else {
            return Ok(true);
        };
        queue.rewind();
        while let Some(batch) = queue.next_batch(SEARCH_BYTES)? {
            if batch.stream == self.stream && (batch.first..=batch.last).contains(&number) {
                let mut records = &batch.records[..];
                let mut events = std::iter::from_fn(|| record::read(&mut records));
                let event = events.nth((number - batch.first) as usize);
                return Ok(event.is_none_or(|event| event.check() == check));
            }
        }
        Ok(true)
    }

    /// Events keep their numbers, and so their receipts.
    pub(super) fn move_to(&mut self, stream: StreamId) -> Result<(), Error> {
        self.queue.as_mut().map_or(Ok(()), |queue| queue.move_to(stream))?;
        self.stream = stream;
        Ok(())
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.queue.as_ref().is_ok_and(|queue| queue.has_unsent())
    }

    pub(super) fn next_batch(&mut self, max_bytes: usize) -> Result<Option<Batch>, Error> {
        self.queue.as_mut().map_or(Ok(None), |queue| queue.next_batch(max_bytes))
    }

    pub(super) fn rewind(&mut self, max_payload: usize) {
        self.max_payload = max_payload;
        if let Ok(queue) = &mut self.queue {
            queue.rewind();
        }
    }

    pub(super) fn is_synced(&self) -> bool {
        self.queue.as_ref().map_or(true, |queue| queue.is_synced())
    }

    pub(super) fn take_unsynced(&mut self) -> Option<Unsynced> {
        self.queue.as_mut().ok()?.take_unsynced()
    }

    pub(super) fn stats(&self) -> &Stats {
        &self.stats
    }

    pub(super) fn stopped(&self) -> Option<Stopped> {
        self.queue.as_ref().err().cloned()
    }

    pub(super) fn close(&mut self, why: Stopped) {
        self.receipts.abandon(&why);
        self.queue = Err(why);
    }
}
