//! What is kept of a program's output, and how a result shows it.

use std::collections::VecDeque;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Serialize;

/// Of each stream's text, unless the hub's frames are too small for that.
const MAX_TEXT_BYTES: usize = 128 << 10;
const HALF: usize = MAX_TEXT_BYTES / 2;
/// Enough for the line that marks a gap.
const MARK_BYTES: usize = 64;
/// Enough for a report's other fields, and an error with the longest name.
const REPORT_OVERHEAD: usize = 640;

#[derive(Clone, Copy)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// Both streams of one program.
#[derive(Default)]
pub struct Output {
    stdout: Ends,
    stderr: Ends,
}

/// A command's result.
#[derive(Serialize)]
pub struct Report {
    exit_code: Option<i32>,
    stdout: String,
    stderr: String,
    truncated: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    stdout_omitted_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stderr_omitted_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stdout_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stderr_base64: Option<String>,
}

impl Output {
    /// A chunk may end in the middle of a character.
    pub fn push(&mut self, stream: Stream, chunk: &[u8]) {
        match stream {
            Stream::Stdout => self.stdout.push(chunk),
            Stream::Stderr => self.stderr.push(chunk),
        }
    }

    /// With an error's text, it takes no more than `max_bytes`.
    pub fn report(self, exit_code: Option<i32>, max_bytes: usize) -> Report {
        let room = max_bytes.saturating_sub(REPORT_OVERHEAD) / 2;
        let (out, err) = (self.stdout.show(room), self.stderr.show(room));
        Report {
            exit_code,
            stdout: out.text,
            stderr: err.text,
            truncated: out.omitted.or(err.omitted).is_some(),
            stdout_omitted_bytes: out.omitted,
            stderr_omitted_bytes: err.omitted,
            stdout_base64: out.base64,
            stderr_base64: err.base64,
        }
    }
}

/// The first and the last [`HALF`] bytes of a stream.
#[derive(Default)]
struct Ends {
    head: Vec<u8>,
    tail: VecDeque<u8>,
    total: u64,
}

struct Shown {
    text: String,
    /// The exact bytes of `text`, if they are not UTF-8.
    base64: Option<String>,
    omitted: Option<u64>,
}

impl Ends {
    fn push(&mut self, chunk: &[u8]) {
        self.total += chunk.len() as u64;
        let (head, tail) = chunk.split_at(chunk.len().min(HALF - self.head.len()));
        self.head.extend(head);
        self.tail.extend(tail);
        self.tail.drain(..self.tail.len().saturating_sub(HALF));
    }

    /// As much as fits `room`. A byte that is not UTF-8 takes three in the text, and more in base64.
    fn show(self, room: usize) -> Shown {
        let Self { head: mut kept, tail, total } = self;
        kept.extend(tail);
        let fits = |shown: &Shown| {
            let exact = shown.base64.as_ref().map_or(0, String::len);
            shown.text.len() <= MAX_TEXT_BYTES && shown.text.len() + exact <= room
        };
        let whole = (kept.len() as u64 == total).then(|| Shown::new(&kept, None));
        whole.filter(fits).unwrap_or_else(|| {
            let mut each = kept.len().min(room).saturating_sub(MARK_BYTES) / 2;
            loop {
                let shown = Shown::with_gap(&kept, each, total);
                if fits(&shown) || each == 0 {
                    return shown;
                }
                each = each * 7 / 8;
            }
        })
    }
}

impl Shown {
    fn new(bytes: &[u8], omitted: Option<u64>) -> Self {
        let base64 = str::from_utf8(bytes).is_err().then(|| STANDARD.encode(bytes));
        Self { text: String::from_utf8_lossy(bytes).into_owned(), base64, omitted }
    }

    /// Up to `each` bytes from either end of `kept`, cut between characters.
    fn with_gap(kept: &[u8], each: usize, total: u64) -> Self {
        let starts_character = |at: &usize| kept.get(*at).is_none_or(|byte| byte & 0xc0 != 0x80);
        let (end, start) = (each, kept.len() - each);
        let head = &kept[..(0..=end).rev().take(4).find(starts_character).unwrap_or(end)];
        let tail = &kept[(start..).take(4).find(starts_character).unwrap_or(start)..];
        let omitted = total - (head.len() + tail.len()) as u64;
        let mark = format!("\n[... {omitted} bytes omitted ...]\n");
        Self::new(&[head, mark.as_bytes(), tail].concat(), Some(omitted))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn show(bytes: &[u8], room: usize) -> Shown {
        let mut ends = Ends::default();
        bytes.chunks(4099).for_each(|chunk| ends.push(chunk));
        ends.show(room)
    }

    #[test]
    fn output_at_the_limit_is_whole_though_a_character_spans_the_halves() {
        let text = format!("x{}y", "é".repeat(HALF - 1));
        let shown = show(text.as_bytes(), usize::MAX);
        assert!(shown.text == text && shown.omitted.is_none() && shown.base64.is_none());
    }

    #[test]
    fn a_gap_splits_no_character_and_counts_what_it_stands_for() {
        for (padding, room) in (0..4).flat_map(|n| [(n, 1000), (n, usize::MAX)]) {
            let text = format!("{0}{1}{0}", "x".repeat(padding), "🦀".repeat(50_000));
            let shown = show(text.as_bytes(), room);
            let omitted = shown.omitted.unwrap();
            let mark = format!("\n[... {omitted} bytes omitted ...]\n");
            let (head, tail) = shown.text.split_once(&mark).unwrap();
            assert!(text.starts_with(head) && text.ends_with(tail) && shown.base64.is_none());
            assert_eq!(head.len() + omitted as usize + tail.len(), text.len());
            let limit = room.min(MAX_TEXT_BYTES);
            assert!((limit - MARK_BYTES - 8..=limit).contains(&shown.text.len()));
        }
    }

    #[test]
    fn a_report_fits_whatever_the_bytes() {
        for (byte, length) in [(b'x', 300_000), (0xff, 300_000), (0x80, 900), (0xf0, 60_000)] {
            for max_bytes in [1024, 3840, 1 << 20] {
                let mut output = Output::default();
                output.push(Stream::Stdout, &vec![byte; length]);
                output.push(Stream::Stderr, &vec![byte; length]);
                let report = rmp_serde::to_vec_named(&output.report(Some(-1), max_bytes)).unwrap();
                assert!(report.len() + 255 + 64 <= max_bytes, "{length} of {byte} in {max_bytes}");
            }
        }
    }
}
