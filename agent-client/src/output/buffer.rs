//! What one command has written and the hub has not acknowledged. Like the hub, it keeps the start
//! and the end of a long output.

use std::collections::VecDeque;

use lanyard_protocol::Output;

const PIECE_BYTES: usize = 16 << 10;
/// About what a piece takes beside its bytes.
const PIECE_OVERHEAD: usize = 64;
/// Each change of stream begins a piece, so bytes alone would not bound the memory.
const HEAD_PIECES: usize = 4 << 10;
const TAIL_PIECES: usize = 12 << 10;
/// What [`Buffer::keep_only_the_end`] leaves.
const END_BYTES: usize = 1 << 10;

/// Consecutive bytes of one stream.
#[derive(Debug)]
pub(crate) struct Piece {
    pub(crate) at: u64,
    pub(crate) stderr: bool,
    pub(crate) data: Vec<u8>,
}

impl Piece {
    pub(super) fn end(&self) -> u64 {
        self.at + self.data.len() as u64
    }
}

#[derive(Default)]
pub(super) struct Buffer {
    head: Pieces,
    tail: Pieces,
    written: u64,
    /// On the present connection.
    sent: u64,
    acknowledged: u64,
}

impl Buffer {
    pub(super) fn write(&mut self, stderr: bool, mut data: &[u8]) {
        if self.tail.all.is_empty() && self.head.all.len() < HEAD_PIECES {
            let room = (Output::HEAD_BYTES as u64).saturating_sub(self.written) as usize;
            let (head, rest) = data.split_at(room.min(data.len()));
            self.head.append(self.written, stderr, head);
            self.written += head.len() as u64;
            data = rest;
        }
        let skipped = data.len().saturating_sub(Output::TAIL_BYTES);
        self.tail.append(self.written + skipped as u64, stderr, &data[skipped..]);
        self.written += data.len() as u64;
        self.tail.drop_through(self.written.saturating_sub(Output::TAIL_BYTES as u64));
        while self.tail.all.len() > TAIL_PIECES {
            self.tail.pop();
        }
    }

    /// Counts bytes that are not kept.
    pub(super) fn skip(&mut self, bytes: usize) {
        self.written += bytes as u64;
    }

    pub(super) fn written(&self) -> u64 {
        self.written
    }

    pub(super) fn is_empty(&self) -> bool {
        self.head.all.is_empty() && self.tail.all.is_empty()
    }

    pub(super) fn memory(&self) -> usize {
        self.head.memory() + self.tail.memory()
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.tail.all.back().or(self.head.all.back()).is_some_and(|last| last.end() > self.sent)
    }

    /// The next bytes that this connection has not been given.
    pub(super) fn take(&mut self, max_bytes: usize) -> Option<Piece> {
        let piece = self.head.after(self.sent).or_else(|| self.tail.after(self.sent))?;
        let at = piece.at.max(self.sent);
        let rest = &piece.data[(at - piece.at) as usize..];
        let piece =
            Piece { at, stderr: piece.stderr, data: rest[..rest.len().min(max_bytes)].into() };
        self.sent = piece.end();
        Some(piece)
    }

    /// It may cover what an earlier connection sent.
    pub(super) fn acknowledge(&mut self, through: u64) {
        self.acknowledged = through.clamp(self.acknowledged, self.written);
        self.sent = self.sent.max(self.acknowledged);
        self.head.drop_through(self.acknowledged);
        self.tail.drop_through(self.acknowledged);
    }

    pub(super) fn rewind(&mut self) {
        self.sent = self.acknowledged;
    }

    /// The last bytes tell the hub how large the gap is, and that nothing more is to come.
    pub(super) fn keep_only_the_end(&mut self) {
        let last = self.tail.all.pop_back().or_else(|| self.head.all.pop_back());
        self.clear();
        if let Some(Piece { at, stderr, data }) = last {
            let skipped = data.len().saturating_sub(END_BYTES);
            self.tail.append(at + skipped as u64, stderr, &data[skipped..]);
        }
    }

    pub(super) fn clear(&mut self) {
        (self.head, self.tail) = Default::default();
    }
}

/// In order, perhaps with gaps.
#[derive(Default)]
struct Pieces {
    all: VecDeque<Piece>,
    bytes: usize,
}

impl Pieces {
    fn append(&mut self, mut at: u64, stderr: bool, mut data: &[u8]) {
        self.bytes += data.len();
        if let Some(last) = self.all.back_mut().filter(|it| it.stderr == stderr && it.end() == at) {
            let (fitting, rest) = data.split_at(data.len().min(PIECE_BYTES - last.data.len()));
            last.data.extend(fitting);
            (at, data) = (last.end(), rest);
        }
        for chunk in data.chunks(PIECE_BYTES) {
            if let Some(last) = self.all.back_mut() {
                last.data.shrink_to_fit();
            }
            self.all.push_back(Piece { at, stderr, data: chunk.into() });
            at += chunk.len() as u64;
        }
    }

    fn after(&self, offset: u64) -> Option<&Piece> {
        self.all.get(self.all.partition_point(|piece| piece.end() <= offset))
    }

    fn drop_through(&mut self, offset: u64) {
        while self.all.front().is_some_and(|piece| piece.end() <= offset) {
            self.pop();
        }
    }

    fn pop(&mut self) {
        self.bytes -= self.all.pop_front().map_or(0, |piece| piece.data.len());
    }

    fn memory(&self) -> usize {
        self.bytes + self.all.capacity() * PIECE_OVERHEAD
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drain(buffer: &mut Buffer, max_bytes: usize) -> Vec<Piece> {
        std::iter::from_fn(|| buffer.take(max_bytes)).collect()
    }

    #[test]
    fn long_output_keeps_what_the_hub_would_however_it_is_written() {
        let all: Vec<u8> = (0..3_000_000_u32).map(|n| (n % 251) as u8).collect();
        for size in [7, 4099, PIECE_BYTES, 1_000_000, all.len()] {
            let mut buffer = Buffer::default();
            all.chunks(size).for_each(|chunk| buffer.write(false, chunk));
            assert!(buffer.memory() < 11 << 17, "{size}");
            let pieces = drain(&mut buffer, 3000);
            assert!(pieces.iter().all(|it| it.data == all[it.at as usize..it.end() as usize]));
            let gaps = pieces.windows(2).map(|pair| (pair[0].end(), pair[1].at));
            let [(from, to)] = Vec::from_iter(gaps.filter(|(from, to)| from != to))[..] else {
                panic!("writes of {size} bytes did not leave one gap");
            };
            assert_eq!((pieces[0].at, from), (0, Output::HEAD_BYTES as u64));
            assert!(all.len() - to as usize >= Output::TAIL_BYTES);
            assert_eq!(pieces.last().unwrap().end(), all.len() as u64);
        }
    }

    #[test]
    fn writes_that_alternate_between_the_streams_are_bounded() {
        let mut buffer = Buffer::default();
        (0..200_000).for_each(|n| buffer.write(n % 2 == 1, b"x"));
        assert!(buffer.memory() < 2 << 20);
        let pieces = drain(&mut buffer, 100);
        assert!(pieces.iter().all(|piece| piece.stderr == (piece.at % 2 == 1)));
        assert_eq!((pieces[0].at, pieces.last().unwrap().end()), (0, 200_000));
    }

    #[test]
    fn new_connection_starts_at_the_first_unacknowledged_byte() {
        let mut buffer = Buffer::default();
        buffer.write(false, b"abc");
        drain(&mut buffer, 100);
        buffer.write(false, b"def");
        buffer.acknowledge(2);
        buffer.acknowledge(1);
        buffer.rewind();
        assert_eq!(buffer.take(100).map(|it| (it.at, it.data)), Some((2, b"cdef".into())));

        buffer.acknowledge(u64::MAX);
        assert!(buffer.is_empty());
        buffer.write(true, b"g");
        assert_eq!(buffer.take(100).map(|it| (it.at, it.data)), Some((6, b"g".into())));
    }
}
