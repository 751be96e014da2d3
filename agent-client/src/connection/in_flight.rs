//! The batches that one connection has sent, until the hub has settled them.
//!
//! Refusals take effect only with the ack that covers them. If the connection ends before that, the
//! events are sent again and the hub decides again.

use std::collections::VecDeque;

use lanyard_protocol::{Ack, Refused, StreamId};

use crate::{
    Refusal,
    outbox::{Batch, Loss, Pending},
};

/// Beyond this, sending waits for acks. It bounds what a hub that pushes back has to buffer.
const WINDOW_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct InFlight {
    batches: VecDeque<Sent>,
    bytes: usize,
}

struct Sent {
    stream: StreamId,
    first: u64,
    last: u64,
    bytes: usize,
    acked: u64,
    /// In order, and within this batch: `(first, last, why)`.
    refusals: VecDeque<(u64, u64, Refusal)>,
}

impl InFlight {
    pub(super) fn has_room(&self) -> bool {
        self.bytes < WINDOW_BYTES
    }

    pub(super) fn sent(&mut self, batch: &Batch) {
        let Batch { stream, first, last, .. } = *batch;
        let bytes = batch.records.len().max(64);
        self.bytes += bytes;
        let refusals = VecDeque::new();
        self.batches.push_back(Sent { stream, first, last, bytes, acked: first - 1, refusals });
    }

    /// For a batch that cannot be sent: it is settled as refused when its turn comes.
    pub(super) fn unsendable(&mut self, batch: &Batch, why: Refusal) {
        self.sent(batch);
        if let Some(sent) = self.batches.back_mut() {
            sent.refusals.push_back((sent.first, sent.last, why));
            sent.acked = sent.last;
        }
    }

    pub(super) fn refused(&mut self, refused: &Refused<'_>) {
        for sent in self.batches.iter_mut().filter(|sent| sent.stream == refused.stream) {
            let (first, last) = (refused.first.max(sent.acked + 1), refused.last.min(sent.last));
            let place = sent.refusals.partition_point(|known| known.0 < first);
            let repeated = sent.refusals.get(place).is_some_and(|known| known.0 == first);
            if first <= last && !repeated {
                sent.refusals
                    .insert(place, (first, last, Refusal::new(refused.code, refused.reason)));
            }
        }
    }

    pub(super) fn acked(&mut self, ack: &Ack) {
        let covered = |sent: &&mut Sent| sent.stream == ack.stream;
        for sent in self.batches.iter_mut().filter(covered) {
            if ack.through < sent.first {
                break;
            }
            sent.acked = sent.acked.max(ack.through.min(sent.last));
        }
    }

    /// Passes on what is known, strictly in order.
    pub(super) fn settle(&mut self, pending: &mut Pending) {
        while let Some(sent) = self.batches.front_mut() {
            let mut through = sent.acked;
            while let Some((first, last, why)) = sent.refusals.front() {
                if *last > sent.acked {
                    through = through.min(first - 1);
                    break;
                }
                pending.settle(&sent.stream, first - 1, None);
                pending.settle(&sent.stream, *last, Some(Loss::Refused(why.clone())));
                sent.refusals.pop_front();
            }
            pending.settle(&sent.stream, through, None);
            if sent.acked < sent.last {
                return;
            }
            self.bytes -= sent.bytes;
            self.batches.pop_front();
        }
    }
}
