//! What tests/fuzz needs of the library's private parts.

use std::{ops::RangeInclusive, path::Path};

use futures_util::FutureExt;
use lanyard_protocol::{Event, StreamId};
use tokio::io::AsyncReadExt;

use crate::{
    Error, Spool, WhenFull,
    dial::http,
    outbox::{Batch, Outbox, record},
};

/// The status and body of an HTTP answer that comes in two parts, and what the SDK would say of it.
pub fn http_answer(first: &[u8], second: &[u8]) -> Option<(u16, Vec<u8>, String)> {
    let mut stream = tokio::io::join(first.chain(second), tokio::io::sink());
    let exchange = tokio::task::unconstrained(http::exchange(&mut stream, b""));
    let response = exchange.now_or_never().expect("nothing waits").ok()?;
    let explanation = response.explain();
    Some((response.status, response.body, explanation))
}

/// The smallest spool, as a connection uses it.
pub struct OpenSpool(Outbox);

impl OpenSpool {
    pub fn new(directory: &Path, stream: StreamId) -> Result<Self, Error> {
        let (events, _results) = Spool::new(directory).max_bytes(4096).open(stream)?;
        Ok(Self(Outbox::new(stream, Box::new(events), WhenFull::Wait)))
    }

    pub fn push(&mut self, data: &[u8]) -> Result<(), Error> {
        self.0.try_push(Event { name: "tick", time_ms: 1, data }).map(drop)
    }

    /// The events' stream, numbers and data. There is no data for events that were lost.
    pub fn next_batch(
        &mut self,
        max_bytes: usize,
    ) -> Option<(StreamId, RangeInclusive<u64>, Vec<Vec<u8>>)> {
        let Batch { stream, first, last, records } = self.0.next_batch(max_bytes).unwrap()?;
        let mut records = &records[..];
        let data = std::iter::from_fn(|| record::read(&mut records)).map(|it| it.data.to_vec());
        Some((stream, first..=last, data.collect()))
    }

    pub fn acknowledge(&mut self, stream: &StreamId, through: u64) {
        self.0.settle_with(|pending| pending.settle(stream, through, None));
    }

    pub fn rewind(&mut self) {
        self.0.rewind(usize::MAX);
    }

    pub fn pending(&self) -> u64 {
        self.0.stats().pending
    }
}
