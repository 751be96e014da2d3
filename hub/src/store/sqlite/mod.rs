//! A SQLite file: its lock, its settings, and who has connections to it.

mod pool;
mod statements;

use std::{
    fs::{File, TryLockError},
    path::Path,
    sync::Arc,
    time::Duration,
};

use sqlx::{
    ConnectOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tokio::sync::Notify;

pub(super) use self::pool::Lease;
use self::pool::{Pool, closed};
use crate::base::{Error, Lock, Result, data_dir};

/// How long a checkpoint waits for readers, which is how long it may keep the writer waiting.
const CHECKPOINT_PATIENCE: Duration = Duration::from_millis(20);

pub(super) struct Sqlite {
    readers: Arc<Pool>,
    writer: Arc<Pool>,
    checkpointer: Arc<Pool>,
    writer_taken: Notify,
    /// `None` once it is closed.
    files: Lock<Option<Arc<Files>>>,
}

struct Files {
    /// It must outlast the connections: closing any descriptor of a file drops SQLite's locks on it.
    database: File,
    _lock: File,
}

impl Sqlite {
    pub(super) async fn open(path: &Path, readers: usize) -> Result<Self> {
        // Signals stay in the process on SQLite, so a second hub would miss revocations.
        let lock_path = path.with_added_extension("lock");
        let lock = data_dir::touch(&lock_path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::setup(format!(
                "another hub is using {}; stop it first, or run several nodes on PostgreSQL",
                path.display()
            )),
            TryLockError::Error(error) => data_dir::failed("lock", &lock_path, &error),
        })?;
        let files = Files { database: data_dir::touch(path)?, _lock: lock };

        let options = SqliteConnectOptions::new()
            .filename(path)
            .synchronous(SqliteSynchronous::Full)
            .pragma("fullfsync", "on")
            .pragma("temp_store", "memory")
            .statement_cache_capacity(200)
            .row_buffer_size(1024)
            .disable_statement_logging();
        let writing = options
            .clone()
            .journal_mode(SqliteJournalMode::Wal)
            // 64 MiB, for when nothing else makes checkpoints.
            .pragma("wal_autocheckpoint", "16384")
            .pragma("journal_size_limit", "67108864");
        let writer = Pool::new(writing, 1);
        let first = writer.options.connect().await;
        let first = first
            .map_err(|error| Error::setup(format!("cannot open {}: {error}", path.display())))?;
        writer.idle.lock().push(first);
        // Every commit empties the readers' caches, so 256 KiB each is plenty.
        let reading = options.pragma("query_only", "on").pragma("cache_size", "-256");
        Ok(Self {
            checkpointer: Pool::new(reading.clone().busy_timeout(CHECKPOINT_PATIENCE), 1),
            readers: Pool::new(reading, readers),
            writer,
            writer_taken: Notify::new(),
            files: Lock::new(Some(Arc::new(files))),
        })
    }

    pub(super) fn reading_options(&self) -> &SqliteConnectOptions {
        &self.readers.options
    }

    pub(super) async fn reader(&self) -> Result<Lease> {
        self.readers.take().await
    }

    pub(super) async fn writer(&self) -> Result<Lease> {
        let mut lease = self.writer.take().await?;
        lease.begin();
        self.writer_taken.notify_one();
        Ok(lease)
    }

    pub(super) async fn checkpointer(&self) -> Result<Lease> {
        self.checkpointer.take().await
    }

    /// Completes once a transaction has begun since the last call.
    pub(super) async fn wait_for_writer(&self) {
        self.writer_taken.notified().await;
    }

    /// Syncs the database file.
    pub(super) async fn sync(&self) -> Result<()> {
        let place = self.checkpointer().await?;
        let files = self.files.lock().clone().ok_or_else(closed)?;
        // The place keeps `close` waiting until the files have been let go.
        let syncing = tokio::task::spawn_blocking(move || {
            let outcome = files.database.sync_data();
            drop((files, place));
            outcome
        });
        syncing.await.map_err(Error::unavailable)?.map_err(Error::unavailable)
    }

    pub(super) async fn close(&self) {
        // The writer goes last, and so folds the log into the database file.
        self.readers.close().await;
        self.checkpointer.close().await;
        self.writer.close().await;
        self.files.lock().take();
    }
}
