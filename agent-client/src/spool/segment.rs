//! One file of a spool's events: what a start finds in it, and reading it for sending.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    path::Path,
};

use lanyard_protocol::StreamId;

use super::{
    directory,
    format::{self, ENTRY_OVERHEAD, POSITION_BYTES, Unreadable},
};
use crate::{Error, text};

pub(super) const EXTENSION: &str = "events";

pub(super) struct Segment {
    pub(super) id: u64,
    pub(super) stream: StreamId,
    pub(super) first: u64,
    /// The numbers from here to `end` are unsettled.
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) bytes: u64,
}

/// A place in the files: the entry with this number starts at this offset of this segment.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    pub(super) segment: u64,
    pub(super) number: u64,
    pub(super) offset: u64,
}

impl Segment {
    /// `None`, and the file is gone, if it has nothing left to send.
    pub(super) fn recover(
        directory: &Path,
        id: u64,
        settled: Option<&(StreamId, u64)>,
    ) -> Result<Option<Self>, Error> {
        let path = directory::numbered(directory, id, EXTENSION);
        let contents = fs::read(&path).map_err(Error::file("read", &path))?;
        let format::Scan { stream, first, count, bytes } = match format::scan(&contents) {
            Ok(scan) => scan,
            Err(Unreadable::TooNew) => return Err(directory::too_new(&path)),
            Err(Unreadable::Damaged) if contents.len() > POSITION_BYTES => {
                return directory::set_aside(&path).map(|()| None);
            }
            Err(Unreadable::Damaged) => {
                directory::remove(&path);
                return Ok(None);
            }
        };
        if bytes < contents.len() {
            let (torn, file) = (contents.len() - bytes, text::path(&path));
            tracing::warn!("ignoring {torn} bytes at the end of {file} that are no whole event");
        }
        let settled = settled.filter(|settled| settled.0 == stream).map_or(0, |settled| settled.1);
        let (start, end) = (first.max(settled + 1), first + count);
        if start >= end {
            directory::remove(&path);
            return Ok(None);
        }
        Ok(Some(Self { id, stream, first, start, end, bytes: bytes as u64 }))
    }

    /// Moves `mark` over settled entries, then over a run of intact ones, whose records it returns,
    /// or over one damaged entry.
    pub(super) fn read(
        &self,
        path: &Path,
        mark: &mut Mark,
        max_bytes: usize,
    ) -> io::Result<Vec<u8>> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(mark.offset))?;
        let mut file = io::BufReader::with_capacity(32 << 10, file);
        let (mut records, mut entry) = (Vec::new(), Vec::new());
        while mark.number < self.end {
            let size = match self.read_entry(&mut file, mark.offset, &mut entry) {
                Err(_) if !records.is_empty() => break,
                read => read?,
            };
            let wanted = mark.number >= self.start;
            let record = format::open_entry(mark.number, &entry).filter(|_| wanted);
            let fits = record.is_some_and(|record| records.len() + record.len() <= max_bytes);
            if !records.is_empty() && !fits {
                break;
            }
            records.extend_from_slice(record.unwrap_or_default());
            (mark.number, mark.offset) = (mark.number + 1, mark.offset + size);
            if wanted && record.is_none() {
                break;
            }
        }
        Ok(records)
    }

    fn read_entry(
        &self,
        file: &mut impl Read,
        offset: u64,
        entry: &mut Vec<u8>,
    ) -> io::Result<u64> {
        entry.resize(ENTRY_OVERHEAD, 0);
        file.read_exact(entry)?;
        let size = format::entry_size(entry).filter(|size| offset + *size as u64 <= self.bytes);
        entry.resize(size.ok_or(io::ErrorKind::UnexpectedEof)?, 0);
        file.read_exact(&mut entry[ENTRY_OVERHEAD..])?;
        Ok(entry.len() as u64)
    }
}
