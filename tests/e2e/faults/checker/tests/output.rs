//! Histories in which output is wrong.

use super::{Promise, broken, command, sending, spawning};
use crate::faults::{
    history::{Entry, Limits, Piece, Stop, Transcript},
    workload::line,
};

const WRONG: [Promise; 1] = [Promise::Output];

fn piece(index: u64) -> Piece {
    let (stderr, text) = line(7, index);
    Piece { attempt: 1, skipped: 0, stderr, text }
}

/// Job 7 writes three lines and succeeds, and then `later` happens.
fn verdict(later: &[Entry], read: fn(Transcript) -> Entry, pieces: &[Piece]) -> Vec<Promise> {
    let run = [
        sending(Limits::default()),
        Entry::Began { life: 1, job: 7, intact: true },
        Entry::Writing { job: 7, lines: 3 },
        Entry::Finishing { life: 1, job: 7, ok: true },
    ];
    let end = [
        read(Transcript { job: 7, pieces: pieces.into() }),
        Entry::Ended(command("succeeded", 1, Some(1))),
    ];
    broken([&run, later, &end].concat())
}

#[test]
fn doubled_shuffled_invented_and_misplaced_output_is_named() {
    for read in [Entry::Followed, Entry::Output] {
        let verdict = |pieces: &[Piece]| verdict(&[], read, pieces);
        let again = |index| Piece { attempt: 2, ..piece(index) };
        assert_eq!(verdict(&[0, 1, 2].map(piece)), []);
        assert_eq!(verdict(&[piece(0), Piece { skipped: piece(1).text.len(), ..piece(2) }]), []);
        assert_eq!(verdict(&[piece(0), again(0), again(1)]), []);
        assert_eq!(verdict(&[piece(0), again(0), piece(0)]), WRONG);
        assert_eq!(verdict(&[0, 1, 1].map(piece)), WRONG);
        assert_eq!(verdict(&[1, 0].map(piece)), WRONG);
        assert_eq!(verdict(&[0, 2].map(piece)), WRONG);
        assert_eq!(verdict(&[0, 1, 2, 3].map(piece)), WRONG);
        assert_eq!(verdict(&[Piece { stderr: !piece(0).stderr, ..piece(0) }]), WRONG);
    }
}

#[test]
fn output_is_whole_if_its_process_lived_to_deliver_it() {
    let flushed = || Entry::Stopped { life: 1, why: Stop::Flushed };
    let stored = |later: &[Entry], pieces: &[Piece]| verdict(later, Entry::Output, pieces);
    let with_a_gap = [piece(0), Piece { skipped: piece(1).text.len(), ..piece(2) }];
    assert_eq!(stored(&[flushed()], &[0, 1, 2].map(piece)), []);
    assert_eq!(stored(&[flushed()], &[0, 1].map(piece)), WRONG);
    assert_eq!(stored(&[flushed()], &with_a_gap), WRONG);
    assert_eq!(stored(&[flushed()], &[]), WRONG);
    assert_eq!(stored(&[spawning(2)], &[]), []);
    assert_eq!(stored(&[Entry::Forking { life: 1, copy: 2 }, flushed()], &[]), []);
}
