//! The queue of an agent with a spool: a run of append-only files, each removed once it is settled.

use std::{
    collections::VecDeque,
    fs::{self, File},
    io::{self, Seek, Write},
    path::{Path, PathBuf},
};

use lanyard_protocol::{Event, StreamId};

use super::{
    directory,
    format::{self, ENTRY_OVERHEAD, POSITION_BYTES},
    segment::{EXTENSION, Mark, Segment},
};
use crate::{
    Error,
    durable::{self, Unsynced},
    outbox::{Batch, Queue},
};

const MAX_SEGMENT_BYTES: u64 = 1 << 20;
/// Room is freed, and events are dropped, a file at a time; this keeps a file a small share.
const MIN_SEGMENTS: u64 = 16;

pub(crate) struct EventLog {
    directory: PathBuf,
    stream: StreamId,
    max_bytes: u64,
    /// Oldest first. Only the one being written can be without unsettled events.
    segments: VecDeque<Segment>,
    bytes: u64,
    next_id: u64,
    /// The last segment, if this process may append to it.
    writer: Option<File>,
    /// The next entry to send. It may lie before the oldest unsettled one, in a removed file even.
    mark: Mark,
    /// Spares the hub what it has already acknowledged. Never synced: the hub would ignore those.
    settled: File,
    /// The oldest segment with writes that are not synced.
    unsynced: Option<u64>,
    lock: File,
}

impl EventLog {
    pub(super) fn open(
        directory: PathBuf,
        lock: File,
        stream: StreamId,
        max_bytes: u64,
    ) -> Result<Self, Error> {
        let path = directory.join("settled");
        let position = format::read_position(format::SETTLED, &fs::read(&path).unwrap_or_default());
        let ids = directory::list(&directory, EXTENSION)?;
        let mut segments = VecDeque::new();
        for id in &ids {
            segments.extend(Segment::recover(&directory, *id, position.as_ref().ok())?);
        }
        Ok(Self {
            settled: durable::private()
                .create(true)
                .open(&path)
                .map_err(Error::file("open", &path))?,
            bytes: segments.iter().map(|segment| segment.bytes).sum(),
            next_id: ids.last().map_or(1, |id| id + 1),
            directory,
            stream,
            max_bytes,
            segments,
            writer: None,
            mark: Mark::default(),
            unsynced: None,
            lock,
        })
    }

    pub(super) fn paths(&self) -> Vec<PathBuf> {
        self.segments.iter().map(|segment| self.path(segment.id)).collect()
    }

    fn path(&self, id: u64) -> PathBuf {
        directory::numbered(&self.directory, id, EXTENSION)
    }

    fn remove_settled_segments(&mut self) {
        while !(self.writer.is_some() && self.segments.len() == 1)
            && let Some(segment) = self.segments.pop_front_if(|s| s.start == s.end)
        {
            self.bytes -= segment.bytes;
            directory::remove(&self.path(segment.id));
        }
    }

    fn close_segment(&mut self) {
        self.writer = None;
        self.remove_settled_segments();
    }

    fn append(&mut self, number: u64, bytes: &[u8]) -> io::Result<()> {
        if let (Some(file), Some(segment)) = (&mut self.writer, self.segments.back_mut()) {
            if let Err(error) = file.write_all(bytes) {
                // What was written of it is a torn tail, so nothing may follow it in this file.
                self.close_segment();
                return Err(error);
            }
            segment.end += 1;
            segment.bytes += bytes.len() as u64;
        } else {
            let (id, path) = (self.next_id, self.path(self.next_id));
            self.next_id += 1;
            let mut file = durable::private().create_new(true).open(&path)?;
            file.write_all(bytes).inspect_err(|_| directory::remove(&path))?;
            self.writer = Some(file);
            let (stream, bytes) = (self.stream, bytes.len() as u64);
            let (first, start, end) = (number, number, number + 1);
            self.segments.push_back(Segment { id, stream, first, start, end, bytes });
        }
        self.bytes += bytes.len() as u64;
        self.unsynced.get_or_insert(self.next_id - 1);
        Ok(())
    }

    /// The segment with the next event to send, and where to start reading it.
    fn unsent(&self) -> Option<(&Segment, Mark)> {
        let passed = self.segments.partition_point(|segment| segment.id < self.mark.segment);
        self.segments.range(passed..).find_map(|segment| {
            let head =
                Mark { segment: segment.id, number: segment.first, offset: POSITION_BYTES as u64 };
            let mark = if segment.id == self.mark.segment { self.mark } else { head };
            (mark.number.max(segment.start) < segment.end).then_some((segment, mark))
        })
    }
}

impl Queue for EventLog {
    fn max_payload(&self) -> usize {
        usize::try_from(self.max_bytes).unwrap_or(usize::MAX) - POSITION_BYTES - ENTRY_OVERHEAD
    }

    fn push(&mut self, number: u64, event: &Event<'_>) -> Result<(), Error> {
        let size = ENTRY_OVERHEAD + event.name.len() + event.data.len();
        let segment_bytes = (self.max_bytes / MIN_SEGMENTS).min(MAX_SEGMENT_BYTES);
        if self.segments.back().is_some_and(|last| last.bytes + size as u64 > segment_bytes) {
            self.close_segment();
        }
        let mut bytes = match self.writer {
            Some(_) => Vec::with_capacity(size),
            None => format::write_position(format::EVENTS, &self.stream, number),
        };
        if self.bytes + (bytes.len() + size) as u64 > self.max_bytes {
            return Err(Error::Full);
        }
        format::write_entry(number, event, &mut bytes);
        let appended = self.append(number, &bytes);
        appended.map_err(Error::file("write to the spool", &self.directory))
    }

    fn has_unsent(&self) -> bool {
        self.unsent().is_some()
    }

    fn next_batch(&mut self, max_bytes: usize) -> Result<Option<Batch>, Error> {
        let Some((segment, mut mark)) = self.unsent() else { return Ok(None) };
        let path = self.path(segment.id);
        let first = mark.number.max(segment.start);
        let records = match segment.read(&path, &mut mark, max_bytes) {
            Ok(records) => records,
            Err(error) if is_loss(&error) => {
                mark = Mark { number: segment.end, offset: segment.bytes, ..mark };
                Vec::new()
            }
            Err(error) => return Err(Error::file("read", &path)(error)),
        };
        let batch = Batch { stream: segment.stream, first, last: mark.number - 1, records };
        if batch.records.is_empty() && self.segments.back().is_some_and(|s| s.id == mark.segment) {
            // Later events must not go to a file that has proved unreadable.
            self.writer = None;
        }
        self.mark = mark;
        Ok(Some(batch))
    }

    fn rewind(&mut self) {
        self.mark = Mark::default();
    }

    fn remove(&mut self, stream: &StreamId, through: u64) -> u64 {
        let mut count = 0;
        for segment in self.segments.iter_mut() {
            if segment.stream != *stream || segment.start > through {
                break;
            }
            let start = segment.end.min(through + 1);
            count += start - segment.start;
            segment.start = start;
        }
        if count > 0 {
            self.remove_settled_segments();
            let position = format::write_position(format::SETTLED, stream, through);
            let _ = self.settled.rewind().and_then(|()| self.settled.write_all(&position));
        }
        count
    }

    fn oldest(&self) -> Option<(StreamId, u64)> {
        let segment = self.segments.front().filter(|segment| segment.start < segment.end)?;
        Some((segment.stream, segment.end - 1))
    }

    /// `settled` goes first and is synced too: the hub knows nothing yet of the new stream, and
    /// would store again what has been acknowledged.
    fn move_to(&mut self, stream: StreamId) -> Result<(), Error> {
        let rewrite = |path: &Path, kind, number| {
            let head = format::write_position(kind, &stream, number);
            let file = durable::private().open(path);
            file.and_then(|mut file| file.write_all(&head).and_then(|()| file.sync_data()))
                .map_err(Error::file("write", path))
        };
        for segment in self.segments.iter().filter(|segment| segment.stream == self.stream) {
            if segment.start > segment.first {
                rewrite(&self.directory.join("settled"), format::SETTLED, segment.start - 1)?;
            }
            rewrite(&self.path(segment.id), format::EVENTS, segment.first)?;
        }
        let ours = self.segments.iter_mut().filter(|segment| segment.stream == self.stream);
        ours.for_each(|segment| segment.stream = stream);
        self.stream = stream;
        Ok(())
    }

    fn inherited(&self) -> u64 {
        self.segments.iter().map(|segment| segment.end - segment.start).sum()
    }

    fn is_synced(&self) -> bool {
        self.unsynced.is_none()
    }

    fn take_unsynced(&mut self) -> Option<Unsynced> {
        let oldest = self.unsynced.take()?;
        let segments = self.segments.iter().rev().take_while(|segment| segment.id >= oldest);
        let files = segments.filter(|s| s.start < s.end).map(|s| self.path(s.id)).collect();
        Some(Unsynced { files, directory: self.directory.clone() })
    }
}

impl Drop for EventLog {
    fn drop(&mut self) {
        self.close_segment();
        // Closing is not enough while a child that the host is forking shares the descriptor.
        let _ = self.lock.unlock();
    }
}

/// Whether reading again could never give the events back.
fn is_loss(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof)
}
