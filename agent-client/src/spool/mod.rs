//! Events and results on disk. [`format`] describes the files.

mod directory;
mod events;
mod format;
mod results;
mod segment;

use std::{fs::TryLockError, path::PathBuf};

pub(crate) use events::EventLog;
use lanyard_protocol::StreamId;
pub(crate) use results::ResultFiles;

use crate::{
    Error,
    durable::{self, Unsynced},
    text,
};

/// A directory in which unacknowledged events and results outlive the process.
///
/// An event is in the spool when `emit` returns, which is enough for `kill -9`, and is synced within
/// about a second, which is enough for a power cut. One process at a time may use a directory, and
/// it should always be the same agent.
///
/// ```no_run
/// use lanyard_agent::{Agent, Spool, WhenFull};
///
/// let builder = Agent::from_env()?
///     .spool(Spool::new("/var/lib/myapp/spool").max_bytes(64 << 20))
///     .when_full(WhenFull::DropOldest);
/// # Ok::<(), lanyard_agent::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Spool {
    directory: PathBuf,
    max_bytes: u64,
}

impl Spool {
    /// The directory is created, with mode 0700, when the agent starts.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        Self { directory: directory.into(), max_bytes: 256 << 20 }
    }

    /// The most that the files of events may take together; 256 MiB by default.
    #[must_use]
    pub fn max_bytes(mut self, bytes: u64) -> Self {
        self.max_bytes = bytes;
        self
    }

    pub(crate) fn open(self, stream: StreamId) -> Result<(EventLog, ResultFiles), Error> {
        let failed = || Error::file("open the spool", &self.directory);
        if self.max_bytes < 4096 {
            return Err(Error::setting("the spool's size", "must be at least 4 KiB"));
        }
        let directory = std::path::absolute(&self.directory).map_err(failed())?;
        durable::create_directory(&directory).map_err(failed())?;
        let lock = directory.join("lock");
        if !lock.exists() {
            directory::sync_ancestors(&directory);
        }
        let lock = durable::private().create(true).open(lock).map_err(failed())?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(error)) => return Err(failed()(error)),
            Err(TryLockError::WouldBlock) => {
                let spool = format!("the spool {}", text::path(&directory));
                return Err(Error::setting(spool, "is in use by another agent; give each its own"));
            }
        }
        let results = ResultFiles::open(&directory)?;
        let events = EventLog::open(directory.clone(), lock, stream, self.max_bytes)?;
        // The process before may have been killed before it had synced what it wrote.
        let mut files = events.paths();
        files.extend(results.inherited.iter().map(|(_, path)| path.clone()));
        if let Err(error) = (Unsynced { files, directory }).sync() {
            tracing::warn!("the spool may not survive a power cut: {error}");
        }
        Ok((events, results))
    }
}
