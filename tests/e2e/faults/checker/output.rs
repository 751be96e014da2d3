//! The output that the hub gave, against what handlers wrote.

use super::{
    Broken, Promise,
    jobs::{Job, Jobs},
};
use crate::faults::{
    history::{Command, Entry, Piece},
    workload::line,
};

pub(super) fn check(history: &[Entry], jobs: &Jobs, broken: &mut Broken) {
    // The release's hubs and agents pass on no output.
    let is_mixed = history.iter().any(|it| matches!(it, Entry::Spawning { released: true, .. }));
    for entry in history {
        let (Entry::Followed(read) | Entry::Output(read)) = entry else { continue };
        let job = &jobs.by_number[&read.job];
        let written = written(read.job, job.lines);
        let mut attempts = read.pieces.chunk_by(|a, b| a.attempt == b.attempt);
        let fault = if !read.pieces.is_sorted_by_key(|piece| piece.attempt) {
            "its attempts are mixed"
        } else if !attempts.clone().all(|attempt| is_part_of(attempt, &written)) {
            "no handler wrote this"
        } else if matches!(entry, Entry::Output(_))
            && !is_mixed
            && had_time(job, jobs)
            && size(attempts.next_back().unwrap_or_default()) < written.len()
        {
            "some is missing"
        } else {
            continue;
        };
        let brief =
            |it: &Piece| (it.attempt, it.skipped, it.text.len(), format!("{:.40}", it.text));
        let (pieces, total) = (Vec::from_iter(read.pieces.iter().map(brief)), written.len());
        broken
            .add(Promise::Output, format!("{fault}: {pieces:?} of {total} bytes, {:?}", job.ended));
    }
}

/// Each byte with whether it went to standard error. Every run of a job writes the same.
fn written(job: u64, lines: u64) -> Vec<(bool, u8)> {
    let lines = (0..lines).map(|index| line(job, index));
    lines
        .flat_map(|(stderr, text)| text.into_bytes().into_iter().map(move |it| (stderr, it)))
        .collect()
}

/// Every piece is at its place, and so every gap is marked.
fn is_part_of(pieces: &[Piece], written: &[(bool, u8)]) -> bool {
    let mut end = 0;
    pieces.iter().all(|piece| {
        let start = end + piece.skipped;
        end = start + piece.text.len();
        let stored = piece.text.bytes().map(|byte| (piece.stderr, byte));
        written.get(start..end).is_some_and(|part| stored.eq(part.iter().copied()))
    })
}

fn size(pieces: &[Piece]) -> usize {
    pieces.iter().map(|piece| piece.text.len()).sum()
}

/// Its last run gave the result, in a process that went on to deliver everything.
fn had_time(job: &Job, jobs: &Jobs) -> bool {
    let [command @ Command { answer: Some((life, _)), .. }] = job.ended[..] else { return false };
    let has_moved = job.may_have_moved(command) && command.attempts > 1;
    job.began.last() == Some(life)
        && jobs.processes[life].flushed
        && !has_moved
        && !jobs.was_copied(job)
}
