//! Finding the database, and the settings that its connections run under.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

use sqlx::{
    ConnectOptions, Connection as _, PgPool, SqlitePool,
    pool::PoolOptions,
    postgres::PgConnectOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};

use super::connection::{Connection, Db};
use crate::{
    Config, data_dir,
    error::{Error, Result},
    sync::Lock,
};

const SQLITE_READERS: u32 = 4;
const POSTGRES_READERS: u32 = 8;

/// Every setting is local to the transaction, so it also holds behind a pooler. The idle time-out
/// takes the lock away from a node that is paused or cut off while it holds it.
const POSTGRES_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = '3s'; SET LOCAL lock_timeout = '10s'; \
    SELECT set_config('synchronous_commit', 'local', true) \
        WHERE current_setting('synchronous_commit') = 'off'; \
    SELECT pg_advisory_xact_lock(30506419866481252)";

/// sqlx prepares and runs a statement in two round trips. Only inside a transaction does a pooler
/// send both to the same server.
const POSTGRES_READ: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; \
    SET LOCAL idle_in_transaction_session_timeout = '30s'";

pub(super) enum Pools {
    Sqlite { readers: SqlitePool, writer: SqlitePool, lock: Lock<Option<File>> },
    Postgres { readers: PgPool, writer: PgPool },
}

impl Pools {
    pub(super) async fn open(config: &Config) -> Result<Self> {
        let Some(url) = &config.database_url else {
            return Self::sqlite(&config.data_dir.join(data_dir::DATABASE)).await;
        };
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => Self::postgres(url).await,
            Some(("sqlite", path)) => {
                Self::sqlite(&PathBuf::from(path.strip_prefix("//").unwrap_or(path))).await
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
                "another hub is using {}; to run several nodes, use PostgreSQL",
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
        let writer = pool_options(1, Duration::from_secs(10)).connect_with(writing).await;
        let writer = writer
            .map_err(|error| Error::setup(format!("cannot open {}: {error}", path.display())))?;
        let readers = pool_options(SQLITE_READERS, Duration::from_secs(10))
            .connect_lazy_with(options.pragma("query_only", "on"));
        Ok(Self::Sqlite { readers, writer, lock: Lock::new(Some(lock)) })
    }

    async fn postgres(url: &str) -> Result<Self> {
        let options = url
            .parse::<PgConnectOptions>()
            .map_err(|error| Error::setup(format!("the database URL is not valid: {error}")))?
            // PgBouncer refuses this start-up parameter, and cannot keep named statements.
            .extra_float_digits(None)
            .statement_cache_capacity(0)
            .application_name("lanyard")
            .disable_statement_logging();
        // A pool would hide why it cannot connect behind its own time-out.
        let cannot = |cause: &dyn std::fmt::Display| {
            let (host, port) = (options.get_host(), options.get_port());
            Error::setup(format!("cannot connect to PostgreSQL at {host}:{port}: {cause}"))
        };
        let probe = tokio::time::timeout(Duration::from_secs(15), options.connect()).await;
        probe
            .map_err(|e| cannot(&e))?
            .map_err(|e| cannot(&e))?
            .close()
            .await
            .map_err(|e| cannot(&e))?;

        let patience = Duration::from_secs(3);
        Ok(Self::Postgres {
            readers: pool_options(POSTGRES_READERS, patience).connect_lazy_with(options.clone()),
            writer: pool_options(1, patience).connect_lazy_with(options),
        })
    }

    pub(super) async fn reader(&self) -> Result<Db> {
        match self {
            Self::Sqlite { readers, .. } => {
                Ok(Db::new(Connection::Sqlite(readers.acquire().await?)))
            }
            Self::Postgres { readers, .. } => begin_postgres(readers, POSTGRES_READ).await,
        }
    }

    pub(super) async fn writer(&self) -> Result<Db> {
        match self {
            Self::Sqlite { writer, .. } => {
                Db::new(Connection::Sqlite(writer.acquire().await?)).begin("BEGIN IMMEDIATE").await
            }
            Self::Postgres { writer, .. } => begin_postgres(writer, POSTGRES_WRITE).await,
        }
    }

    pub(super) fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres { .. })
    }

    pub(super) async fn close(&self) {
        match self {
            Self::Sqlite { readers, writer, lock } => {
                // The writer goes last, and so folds the log into the database file.
                readers.close().await;
                writer.close().await;
                lock.lock().take();
            }
            Self::Postgres { readers, writer } => {
                let both = async { tokio::join!(readers.close(), writer.close()) };
                let _ = tokio::time::timeout(Duration::from_secs(3), both).await;
            }
        }
    }
}

fn pool_options<D: sqlx::Database>(size: u32, patience: Duration) -> PoolOptions<D> {
    PoolOptions::new().max_connections(size).acquire_timeout(patience).test_before_acquire(false)
}

/// After a database restart every pooled connection is dead, and fails at once. Going through
/// them here spares a ping before each use.
async fn begin_postgres(pool: &PgPool, begin: &'static str) -> Result<Db> {
    let started = std::time::Instant::now();
    let mut spare = pool.size();
    loop {
        match Db::new(Connection::Postgres(pool.acquire().await?)).begin(begin).await {
            Err(_) if spare > 0 && started.elapsed() < Duration::from_secs(1) => spare -= 1,
            outcome => return outcome,
        }
    }
}
