//! What a command writes while it runs, and which part of that is kept.

use std::time::Duration;

use lanyard_protocol::Output as Frame;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Cursor, Timestamp};

const HEAD_WEIGHT: i64 = Frame::HEAD_BYTES as i64;
const TAIL_WEIGHT: i64 = Frame::TAIL_BYTES as i64;
/// A smaller chunk counts as this much, which bounds the number of rows.
const MIN_CHUNK_WEIGHT: i64 = 128;
const MAX_CHUNK_BYTES: usize = 16 << 10;
/// Cursors have at most 18 digits. Only gaps that an agent makes up can get this far.
const MAX_LENGTH: i64 = 1 << 59;
/// After a result, the rest of the output counts as lost once none has come for this long.
const PATIENCE: Duration = Duration::from_secs(10);

/// How far a running command says that it has come.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Progress {
    /// How many steps are done.
    pub done: Option<u64>,
    /// How many there are.
    pub total: Option<u64>,
    /// The agent's own words.
    pub message: Option<String>,
}

/// Which of a command's two streams it wrote to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OutputStream {
    /// Its standard output.
    Stdout,
    /// Its standard error.
    Stderr,
}

/// A piece of a command's output. No UTF-8 character is split between two.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OutputPiece {
    /// Where it was written.
    pub stream: OutputStream,
    /// Exactly what was written.
    pub bytes: Vec<u8>,
    /// How many bytes are missing just before it.
    pub skipped_bytes: u64,
    /// From 1. It rises when the command is run again.
    pub attempt: i64,
    /// When the hub received it.
    pub time: Timestamp,
    /// The place after it.
    pub(crate) until: Cursor,
}

/// A piece to store, with its log's weight after it.
pub(crate) struct Chunk {
    pub(crate) piece: OutputPiece,
    pub(crate) weight: i64,
}

/// All about one command's output but the chunks.
#[derive(Clone, Default)]
pub(crate) struct OutputLog {
    pub(crate) attempt: i64,
    /// How many of that attempt's bytes are stored, or known to be lost.
    pub(crate) received: i64,
    /// How many its result says that there are.
    pub(crate) announced: Option<i64>,
    /// Of the output of all attempts, with its gaps. A cursor is a place in that.
    pub(crate) length: i64,
    /// Of all chunks since the log was last pruned, whether they are still kept or not.
    pub(crate) weight: i64,
    /// Where the head ends, once it is full.
    pub(crate) head_until: Option<i64>,
    /// For each stream, the start of a character whose end is still to come.
    pub(crate) partial: [Vec<u8>; 2],
    pub(crate) progress: Option<Progress>,
    pub(crate) written_at: Timestamp,
}

impl OutputLog {
    /// Call it before each of the next two, and before setting the progress.
    pub(crate) fn turn_to(&mut self, attempt: i64, chunks: &mut Vec<Chunk>) {
        self.written_at = Timestamp::now();
        if self.attempt != attempt {
            self.flush(chunks);
            (self.attempt, self.received, self.announced, self.progress) = (attempt, 0, None, None);
        }
    }

    /// Adds what is new of `data`, which the attempt wrote after `at` other bytes.
    pub(crate) fn append(
        &mut self,
        at: i64,
        stream: OutputStream,
        data: &[u8],
        chunks: &mut Vec<Chunk>,
    ) {
        let end = (at + data.len() as i64).min(self.announced.unwrap_or(i64::MAX));
        if end <= self.received.max(at) || self.length + (end - self.received) > MAX_LENGTH {
            return;
        }
        if at > self.received {
            self.flush(chunks);
            self.length += at - self.received;
        }
        let new = &data[(self.received - at).max(0) as usize..(end - at) as usize];
        for part in new.chunks(MAX_CHUNK_BYTES) {
            let mut bytes = std::mem::take(&mut self.partial[stream as usize]);
            bytes.extend_from_slice(part);
            self.partial[stream as usize] = bytes.split_off(whole_characters(&bytes));
            self.push(stream, bytes, chunks);
        }
        self.received = end;
        self.flush_if_whole(chunks);
    }

    /// The attempt has ended, having written `total` bytes.
    pub(crate) fn announce(&mut self, total: i64, chunks: &mut Vec<Chunk>) {
        self.announced.get_or_insert(total);
        self.flush_if_whole(chunks);
    }

    /// What it counts towards the budget.
    pub(crate) fn size(&self) -> i64 {
        self.weight.min(HEAD_WEIGHT + TAIL_WEIGHT)
    }

    /// The end of the head and the weight at which the tail starts, if chunks lie between them.
    pub(crate) fn middle(&self) -> Option<(i64, i64)> {
        let tail = self.weight - TAIL_WEIGHT;
        self.head_until.filter(|_| tail > HEAD_WEIGHT).map(|head| (head, tail))
    }

    /// How many bytes the result has announced that are not in a chunk yet.
    pub(crate) fn outstanding(&self) -> i64 {
        let partial = self.partial.iter().map(|bytes| bytes.len() as i64).sum::<i64>();
        self.announced.map_or(0, |total| (total - self.received).max(0) + partial)
    }

    /// When those count as lost.
    pub(crate) fn gives_up_at(&self) -> Timestamp {
        self.written_at + PATIENCE
    }

    fn flush_if_whole(&mut self, chunks: &mut Vec<Chunk>) {
        if self.announced.is_some_and(|total| self.received >= total) {
            self.flush(chunks);
        }
    }

    /// Stores the starts of characters that will never be finished.
    fn flush(&mut self, chunks: &mut Vec<Chunk>) {
        let [stdout, stderr] = std::mem::take(&mut self.partial);
        self.push(OutputStream::Stdout, stdout, chunks);
        self.push(OutputStream::Stderr, stderr, chunks);
    }

    fn push(&mut self, stream: OutputStream, bytes: Vec<u8>, chunks: &mut Vec<Chunk>) {
        if bytes.is_empty() {
            return;
        }
        self.length += bytes.len() as i64;
        self.weight += MIN_CHUNK_WEIGHT.max(bytes.len() as i64);
        if self.weight >= HEAD_WEIGHT {
            self.head_until.get_or_insert(self.length);
        }
        let (attempt, time, until) = (self.attempt, self.written_at, Cursor(self.length));
        let piece = OutputPiece { stream, bytes, skipped_bytes: 0, attempt, time, until };
        chunks.push(Chunk { piece, weight: self.weight });
    }
}

/// The length of `bytes` without a last character that is cut short.
fn whole_characters(bytes: &[u8]) -> usize {
    let is_cut_short = |start: &usize| {
        str::from_utf8(&bytes[*start..])
            .is_err_and(|it| it.valid_up_to() == 0 && it.error_len().is_none())
    };
    (bytes.len().saturating_sub(3)..bytes.len()).find(is_cut_short).unwrap_or(bytes.len())
}

#[cfg(test)]
mod tests {
    use super::{OutputStream::*, *};

    fn written(pieces: &[(i64, OutputStream, &[u8])], total: i64) -> Vec<(i64, Vec<u8>)> {
        let (mut log, mut chunks) = (OutputLog::default(), Vec::new());
        log.turn_to(1, &mut chunks);
        pieces.iter().for_each(|(at, stream, data)| log.append(*at, *stream, data, &mut chunks));
        log.announce(total, &mut chunks);
        chunks.into_iter().map(|it| (it.piece.until.0, it.piece.bytes)).collect()
    }

    #[test]
    fn a_character_is_joined_across_pieces_and_across_the_other_stream() {
        let pieces = [
            (0, Stdout, &b"a\xf0\x9f"[..]),
            (3, Stderr, b"!"),
            (4, Stdout, b"\x98"),
            (5, Stdout, b"\x80\xe2"),
        ];
        let expected = [(1, &b"a"[..]), (2, b"!"), (6, "😀".as_bytes()), (7, b"\xe2")];
        assert_eq!(written(&pieces, 7), expected.map(|(until, bytes)| (until, bytes.to_vec())));
    }

    #[test]
    fn bytes_that_come_again_are_stored_once_and_a_jump_leaves_a_gap() {
        let pieces =
            [(0, Stdout, &b"abc"[..]), (0, Stdout, b"ab"), (1, Stdout, b"bcd"), (9, Stdout, b"z")];
        let expected = [(3, &b"abc"[..]), (4, b"d"), (10, b"z")];
        assert_eq!(written(&pieces, 10), expected.map(|(until, bytes)| (until, bytes.to_vec())));
    }
}
