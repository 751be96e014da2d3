//! The spool's files, as pure functions over bytes. Integers are big-endian.
//!
//! ```text
//! sealed(kind, body) = "LYSP" | version: 1 | kind (1) | body | CRC-32 of all before it (4)
//!
//! N.events = sealed('E', stream (16) | first number (8)) | entry…
//!    entry = CRC-32 of the event's number (8) and its record (4) | record
//! settled  = sealed('S', stream (16) | last settled number (8))
//! N.result = sealed('R', MessagePack map as in a `result` frame)
//! ```
//!
//! Sizes are in bytes, and `N` is a rising number of 16 hexadecimal digits. The directory also
//! holds an empty `lock`. A record is described in `outbox::record`.

use lanyard_protocol::{CommandResult, Event, StreamId};

use crate::{outbox::record, outcome::Outcome};

const MAGIC: &[u8; 4] = b"LYSP";
const VERSION: u8 = 1;
const CHECKSUM_BYTES: usize = 4;

pub(super) const EVENTS: u8 = b'E';
pub(super) const SETTLED: u8 = b'S';
const RESULT: u8 = b'R';

pub(super) const POSITION_BYTES: usize = 6 + 24 + CHECKSUM_BYTES;
pub(super) const ENTRY_OVERHEAD: usize = CHECKSUM_BYTES + record::HEADER_BYTES;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unreadable {
    Damaged,
    TooNew,
}

fn seal(kind: u8, body: &[u8]) -> Vec<u8> {
    let mut bytes = [MAGIC, &[VERSION, kind][..], body].concat();
    bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
    bytes
}

fn unseal(kind: u8, bytes: &[u8]) -> Result<&[u8], Unreadable> {
    let (sealed, checksum) = bytes.split_last_chunk().ok_or(Unreadable::Damaged)?;
    let intact = crc32fast::hash(sealed) == u32::from_be_bytes(*checksum);
    match sealed.strip_prefix(MAGIC) {
        Some([version, ..]) if *version > VERSION => Err(Unreadable::TooNew),
        Some([VERSION, found, body @ ..]) if intact && *found == kind => Ok(body),
        _ => Err(Unreadable::Damaged),
    }
}

/// The head of a file of events, or the whole of `settled`.
pub(super) fn write_position(kind: u8, stream: &StreamId, number: u64) -> Vec<u8> {
    seal(kind, &[stream, &number.to_be_bytes()[..]].concat())
}

pub(super) fn read_position(kind: u8, bytes: &[u8]) -> Result<(StreamId, u64), Unreadable> {
    let body = unseal(kind, bytes.get(..POSITION_BYTES).unwrap_or(bytes))?;
    let (stream, number) = body.split_first_chunk().ok_or(Unreadable::Damaged)?;
    let number = u64::from_be_bytes(number.try_into().map_err(|_| Unreadable::Damaged)?);
    // Numbers start at 1, and the rest of the spool counts upward without checking.
    if (1..u64::MAX / 2).contains(&number) {
        Ok((*stream, number))
    } else {
        Err(Unreadable::Damaged)
    }
}

pub(super) fn write_entry(number: u64, event: &Event<'_>, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend([0; CHECKSUM_BYTES]);
    record::write(event, out);
    let (checksum, record) = out[start..].split_at_mut(CHECKSUM_BYTES);
    checksum.copy_from_slice(&entry_checksum(number, record));
}

fn entry_checksum(number: u64, record: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&number.to_be_bytes());
    hasher.update(record);
    hasher.finalize().to_be_bytes()
}

/// The size that the entry at the start of `bytes` claims to have.
pub(super) fn entry_size(bytes: &[u8]) -> Option<usize> {
    record::stated_size(bytes.get(CHECKSUM_BYTES..)?)?.checked_add(CHECKSUM_BYTES)
}

/// The record in `entry`, if it is intact and that of event `number`.
pub(super) fn open_entry(number: u64, entry: &[u8]) -> Option<&[u8]> {
    let (checksum, record) = entry.split_first_chunk()?;
    let intact = *checksum == entry_checksum(number, record);
    (intact && record::read(&mut &*record).is_some()).then_some(record)
}

/// A file of events up to its last intact entry.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Scan {
    pub(super) stream: StreamId,
    pub(super) first: u64,
    /// Including damaged entries before that one.
    pub(super) count: u64,
    pub(super) bytes: usize,
}

pub(super) fn scan(bytes: &[u8]) -> Result<Scan, Unreadable> {
    let (stream, first) = read_position(EVENTS, bytes)?;
    let mut scan = Scan { stream, first, count: 0, bytes: POSITION_BYTES };
    let (mut rest, mut number) = (&bytes[POSITION_BYTES..], first);
    while let Some((entry, after)) = entry_size(rest).and_then(|size| rest.split_at_checked(size)) {
        if open_entry(number, entry).is_some() {
            (scan.count, scan.bytes) = (number - first + 1, bytes.len() - after.len());
        }
        (rest, number) = (after, number + 1);
    }
    Ok(scan)
}

pub(super) fn write_result(outcome: &Outcome) -> Vec<u8> {
    let body = rmp_serde::to_vec_named(&outcome.message());
    seal(RESULT, &body.expect("a result is plain data, and writing to a Vec cannot fail"))
}

pub(super) fn read_result(bytes: &[u8]) -> Result<Outcome, Unreadable> {
    let mut decoder = rmp_serde::Deserializer::from_read_ref(unseal(RESULT, bytes)?);
    decoder.set_max_depth(8);
    let CommandResult { id, data, error, cancelled, .. } =
        serde::Deserialize::deserialize(&mut decoder).map_err(|_| Unreadable::Damaged)?;
    Ok(Outcome::new(id, data.into(), error.map(Into::into), cancelled))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENTRY: usize = ENTRY_OVERHEAD + 5;

    fn three_events() -> Vec<u8> {
        let mut bytes = write_position(EVENTS, &[7; 16], 10);
        for number in 10..13 {
            write_entry(number, &Event { name: "tick", time_ms: 1, data: &[1] }, &mut bytes);
        }
        bytes
    }

    #[test]
    fn a_tail_torn_anywhere_keeps_the_whole_entries() {
        let bytes = three_events();
        for cut in POSITION_BYTES..=bytes.len() {
            let whole = (cut - POSITION_BYTES) / ENTRY;
            let scan = scan(&bytes[..cut]).unwrap();
            assert_eq!((scan.count, scan.bytes), (whole as u64, POSITION_BYTES + whole * ENTRY));
        }
    }

    #[test]
    fn zeroes_after_a_power_cut_are_not_events() {
        let bytes = [three_events(), vec![0; 4096]].concat();
        assert_eq!(scan(&bytes).unwrap().count, 3);
    }

    #[test]
    fn a_later_version_is_told_from_damage() {
        let mut bytes = three_events();
        bytes[10] ^= 1;
        assert_eq!(scan(&bytes), Err(Unreadable::Damaged));
        bytes[4] = 2;
        assert_eq!(scan(&bytes), Err(Unreadable::TooNew));
    }
}
