//! Finding the database, and the settings that its connections run under.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

use sqlx::{
    ConnectOptions, SqlitePool,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
};

use super::{
    connection::{Connection, Db},
    postgres::Postgres,
};
use crate::{
    Config, data_dir,
    error::{Error, Result},
    sync::Lock,
};

const SQLITE_READERS: u32 = 4;

pub(super) enum Pools {
    Sqlite { readers: SqlitePool, writer: SqlitePool, lock: Lock<Option<File>> },
    Postgres(Postgres),
}

impl Pools {
    pub(super) async fn open(config: &Config) -> Result<Self> {
        match (sqlite_path(config), &config.database_url) {
            (Some(path), _) => Self::sqlite(&path).await,
            (None, Some(url)) if is_postgres_url(url) => {
                Postgres::connect(url).await.map(Self::Postgres)
            }
            _ => Err(Error::setup("the database URL must start with postgres:// or sqlite://")),
        }
    }

    async fn sqlite(path: &Path) -> Result<Self> {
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
        let writer = pool_options(1).connect_with(writing).await;
        let writer = writer
            .map_err(|error| Error::setup(format!("cannot open {}: {error}", path.display())))?;
        // Every commit empties the readers' caches, so 256 KiB each is plenty.
        let reading = options.pragma("query_only", "on").pragma("cache_size", "-256");
        let readers = pool_options(SQLITE_READERS).connect_lazy_with(reading);
        Ok(Self::Sqlite { readers, writer, lock: Lock::new(Some(lock)) })
    }

    pub(super) async fn reader(&self) -> Result<Db> {
        match self {
            Self::Sqlite { readers, .. } => {
                Ok(Db::new(Connection::Sqlite(readers.acquire().await?)))
            }
            Self::Postgres(server) => server.reader().await,
        }
    }

    pub(super) async fn writer(&self) -> Result<Db> {
        match self {
            Self::Sqlite { writer, .. } => {
                Db::new(Connection::Sqlite(writer.acquire().await?)).begin("BEGIN IMMEDIATE").await
            }
            Self::Postgres(server) => server.writer().await,
        }
    }

    pub(super) fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub(super) async fn close(&self) {
        match self {
            Self::Sqlite { readers, writer, lock } => {
                // The writer goes last, and so folds the log into the database file.
                readers.close().await;
                writer.close().await;
                lock.lock().take();
            }
            Self::Postgres(server) => server.close().await,
        }
    }
}

/// `None` if the configuration names another kind of database.
pub(crate) fn sqlite_path(config: &Config) -> Option<PathBuf> {
    let Some(url) = &config.database_url else {
        return Some(config.data_dir.join(data_dir::DATABASE));
    };
    url.strip_prefix("sqlite:").map(|path| path.strip_prefix("//").unwrap_or(path).into())
}

pub(crate) fn is_postgres_url(url: &str) -> bool {
    matches!(url.split_once(':'), Some(("postgres" | "postgresql", _)))
}

fn pool_options(size: u32) -> SqlitePoolOptions {
    let options = SqlitePoolOptions::new().max_connections(size);
    options.acquire_timeout(Duration::from_secs(10)).test_before_acquire(false)
}
