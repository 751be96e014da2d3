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
    Arguments, AssertSqlSafe, ConnectOptions, Connection as _, Execute, Executor, SqliteConnection,
    sqlite::{
        SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteQueryResult,
        SqliteSynchronous,
    },
};
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::{
    row::Row,
    statement::{Answer, Statement, answers},
    value::Value,
};
use crate::base::{Error, Lock, Result, data_dir};

/// The most statements that are handed to a connection's thread as one.
const JOINED: usize = 24;
const PLACE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a checkpoint waits for readers, which is how long it may keep the writer waiting.
const CHECKPOINT_PATIENCE: Duration = Duration::from_millis(20);
const ROLLBACK_TIMEOUT: Duration = Duration::from_secs(2);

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
        lease.transaction = Transaction::ToBegin;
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

struct Pool {
    options: SqliteConnectOptions,
    size: usize,
    places: Arc<Semaphore>,
    idle: Lock<Vec<SqliteConnection>>,
}

impl Pool {
    fn new(options: SqliteConnectOptions, size: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(size));
        Arc::new(Self { options, size, places, idle: Lock::default() })
    }

    async fn take(self: &Arc<Self>) -> Result<Lease> {
        let place = timeout(PLACE_TIMEOUT, self.places.clone().acquire_owned()).await;
        let place = place
            .map_err(|_| Error::unavailable("timed out waiting for a database connection"))?
            .map_err(|_| closed())?;
        let idle = self.idle.lock().pop();
        let connection = match idle {
            Some(connection) => connection,
            None => self.options.connect().await?,
        };
        let held = Some((connection, place));
        Ok(Lease { held, pool: self.clone(), transaction: Transaction::None, unsettled: false })
    }

    /// Waits for the connections that are in use.
    async fn close(&self) {
        let _all = self.places.acquire_many(self.size as u32).await;
        self.places.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        for connection in idle {
            let _ = connection.close().await;
        }
    }
}

/// A connection out of its pool.
pub(super) struct Lease {
    /// `None` only while being dropped.
    held: Option<(SqliteConnection, OwnedSemaphorePermit)>,
    pool: Arc<Pool>,
    transaction: Transaction,
    /// The last statement failed, or its caller stopped waiting and it may still be running.
    unsettled: bool,
}

#[derive(PartialEq)]
enum Transaction {
    None,
    /// It begins with the first statement.
    ToBegin,
    Open,
}

impl Lease {
    pub(super) async fn run(&mut self, mut statements: Vec<Statement>) -> Result<Vec<Answer>> {
        let begins = self.transaction == Transaction::ToBegin;
        if begins {
            statements.insert(0, Statement::plain("BEGIN IMMEDIATE"));
            self.transaction = Transaction::Open;
        }
        let mut answers = Vec::with_capacity(statements.len());
        for Statement { text, values } in joined(statements) {
            let query = sqlx::query_with(AssertSqlSafe(text), arguments(values)?);
            answers.append(&mut self.execute(query).await?);
        }
        Ok(answers.split_off(begins.into()))
    }

    pub(super) async fn script(&mut self, text: &str) -> Result<()> {
        self.run(Vec::new()).await?;
        self.execute(sqlx::raw_sql(AssertSqlSafe(text))).await.map(drop)
    }

    pub(super) async fn commit(&mut self, mut statements: Vec<Statement>) -> Result<()> {
        statements.push(Statement::plain("COMMIT"));
        self.run(statements).await?;
        self.transaction = Transaction::None;
        Ok(())
    }

    async fn execute(
        &mut self,
        query: impl Execute<'static, sqlx::Sqlite> + 'static,
    ) -> Result<Vec<Answer>> {
        let (connection, _) = self.held.as_mut().ok_or_else(closed)?;
        self.unsettled = true;
        let stream = connection.fetch_many(query);
        let answers = answers(stream, SqliteQueryResult::rows_affected, Row::sqlite).await?;
        self.unsettled = false;
        Ok(answers)
    }
}

impl Drop for Lease {
    /// Gives the connection back once it is out of its transaction and has nothing left to do, so
    /// that nobody waits behind an abandoned query while another connection is free.
    fn drop(&mut self) {
        let Some((mut connection, place)) = self.held.take() else { return };
        let in_transaction = self.transaction == Transaction::Open;
        if !in_transaction && !self.unsettled {
            return self.pool.idle.lock().push(connection);
        }
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        let pool = self.pool.clone();
        runtime.spawn(async move {
            let settled = if in_transaction {
                let rollback = sqlx::raw_sql("ROLLBACK").execute(&mut connection);
                matches!(timeout(ROLLBACK_TIMEOUT, rollback).await, Ok(Ok(_)))
            } else {
                connection.ping().await.is_ok()
            };
            if settled {
                pool.idle.lock().push(connection);
            }
            drop(place);
        });
    }
}

/// Each handover to the connection's thread and back costs more than a small statement, above all
/// on a busy core. Statements with several rows of values stay apart, or there would be too many
/// texts to keep.
fn joined(mut statements: Vec<Statement>) -> Vec<Statement> {
    statements.iter_mut().for_each(|statement| statement.text = tuned(&statement.text));
    if !(2..=JOINED).contains(&statements.len())
        || statements.iter().any(|it| it.text.contains("),("))
    {
        return statements;
    }
    let (texts, values): (Vec<_>, Vec<_>) =
        statements.into_iter().map(|it| (it.text, it.values)).unzip();
    vec![Statement { text: texts.join(";"), values: values.into_iter().flatten().collect() }]
}

/// SQLite compiles a statement again for every run if its planner has looked at an argument, as it
/// does at limits and at equalities in joins. A `+` hides the argument and changes nothing else.
///
/// `OR FAIL` spares it a copy of each page, from which it could undo the one statement. After a
/// failure the whole transaction is undone anyway.
fn tuned(text: &str) -> String {
    let text = text.replace("= ?", "= +?").replace("LIMIT ?", "LIMIT +?");
    match text.split_once(' ') {
        Some((verb @ ("INSERT" | "UPDATE"), rest)) => [verb, " OR FAIL ", rest].concat(),
        _ => text,
    }
}

fn arguments(values: Vec<Value>) -> Result<SqliteArguments> {
    let mut arguments = SqliteArguments::default();
    arguments.reserve(values.len(), 0);
    for value in values {
        match value {
            Value::Integer(value) => arguments.add(value),
            Value::Text(value) => arguments.add(value),
            Value::Blob(value) => arguments.add(value),
            Value::Array(_) => Err("SQLite has no arrays".into()),
        }
        .map_err(Error::unavailable)?;
    }
    Ok(arguments)
}

fn closed() -> Error {
    Error::unavailable("the database is closed")
}
