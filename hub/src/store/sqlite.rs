//! Connections to a SQLite file.
//!
//! The pool is not sqlx's. That one pings each connection that comes back, which costs a task and
//! two switches of thread: as much as a small query does.

use std::{
    fs::{File, TryLockError},
    path::Path,
    sync::Arc,
    time::Duration,
};

use sqlx::{
    ConnectOptions, Connection as _, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use crate::base::{Error, Lock, Result, data_dir};

const READERS: u32 = 4;
const PLACE_TIMEOUT: Duration = Duration::from_secs(10);
const ROLLBACK_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Sqlite {
    readers: Arc<Pool>,
    writer: Arc<Pool>,
    lock: Lock<Option<File>>,
}

impl Sqlite {
    pub(super) async fn open(path: &Path) -> Result<Self> {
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
        data_dir::touch(path)?;

        let options = SqliteConnectOptions::new()
            .filename(path)
            .synchronous(SqliteSynchronous::Full)
            .pragma("fullfsync", "on")
            .pragma("temp_store", "memory")
            .statement_cache_capacity(200)
            .row_buffer_size(256)
            .disable_statement_logging();
        let writing = options
            .clone()
            .journal_mode(SqliteJournalMode::Wal)
            .pragma("journal_size_limit", "67108864");
        let writer = Pool::new(writing, 1);
        let first = writer.options.connect().await;
        let first = first
            .map_err(|error| Error::setup(format!("cannot open {}: {error}", path.display())))?;
        writer.idle.lock().push(first);
        // Every commit empties the readers' caches, so 256 KiB each is plenty.
        let reading = options.pragma("query_only", "on").pragma("cache_size", "-256");
        Ok(Self { readers: Pool::new(reading, READERS), writer, lock: Lock::new(Some(lock)) })
    }

    pub(super) fn reading_options(&self) -> &SqliteConnectOptions {
        &self.readers.options
    }

    pub(super) async fn reader(&self) -> Result<Lease> {
        self.readers.take().await
    }

    pub(super) async fn writer(&self) -> Result<Lease> {
        self.writer.take().await
    }

    pub(super) async fn close(&self) {
        // The writer goes last, and so folds the log into the database file.
        self.readers.close().await;
        self.writer.close().await;
        self.lock.lock().take();
    }
}

struct Pool {
    options: SqliteConnectOptions,
    size: u32,
    places: Arc<Semaphore>,
    idle: Lock<Vec<SqliteConnection>>,
}

impl Pool {
    fn new(options: SqliteConnectOptions, size: u32) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(size as usize));
        Arc::new(Self { options, size, places, idle: Lock::default() })
    }

    async fn take(self: &Arc<Self>) -> Result<Lease> {
        let place = timeout(PLACE_TIMEOUT, self.places.clone().acquire_owned()).await;
        let place = place
            .map_err(|_| Error::unavailable("timed out waiting for a database connection"))?
            .map_err(|_| Error::unavailable("the database is closed"))?;
        let idle = self.idle.lock().pop();
        let connection = match idle {
            Some(connection) => connection,
            None => self.options.connect().await?,
        };
        Ok(Lease { connection, pool: self.clone(), _place: place, unsettled: false })
    }

    /// Waits for the connections that are in use.
    async fn close(&self) {
        let _all = self.places.acquire_many(self.size).await;
        self.places.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        for connection in idle {
            let _ = connection.close().await;
        }
    }
}

/// A connection out of its pool. Dropped without [`release`](Self::release), it is closed.
pub(super) struct Lease {
    connection: SqliteConnection,
    pool: Arc<Pool>,
    _place: OwnedSemaphorePermit,
    /// The last statement failed, or its caller stopped waiting and it may still be running.
    unsettled: bool,
}

impl Lease {
    pub(super) async fn run<'a, T, F: Future<Output = sqlx::Result<T>>>(
        &'a mut self,
        statement: impl FnOnce(&'a mut SqliteConnection) -> F,
    ) -> Result<T> {
        self.unsettled = true;
        let answer = statement(&mut self.connection).await?;
        self.unsettled = false;
        Ok(answer)
    }

    /// Gives the connection back once it is out of its transaction and has nothing left to do, so
    /// that nobody waits behind an abandoned query while another connection is free.
    pub(super) fn release(mut self, in_transaction: bool) {
        if !in_transaction && !self.unsettled {
            return self.pool.idle.lock().push(self.connection);
        }
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        runtime.spawn(async move {
            let settled = if in_transaction {
                let rollback = sqlx::raw_sql("ROLLBACK").execute(&mut self.connection);
                matches!(timeout(ROLLBACK_TIMEOUT, rollback).await, Ok(Ok(_)))
            } else {
                self.connection.ping().await.is_ok()
            };
            if settled {
                self.unsettled = false;
                self.release(false);
            }
        });
    }
}
