//! Connections to PostgreSQL, and the lock by which nodes take turns at writing.
//!
//! Every statement runs in a transaction, and every setting and lock ends with it, so a pooler may
//! give each transaction another server connection.
//!
//! The pool is not sqlx's. That one pings each connection that comes back, with no time-out, so a
//! failover that leaves a connection hanging would take the node's only writer with it. It also
//! hides why it cannot connect.

use std::{sync::Arc, time::Duration};

use sqlx::{ConnectOptions, Connection as _, PgConnection, postgres::PgConnectOptions};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};

use super::{
    connection::{Connection, Db},
    sql::{Row, sql},
};
use crate::base::{Error, Lock, Result};

const READERS: usize = 8;

/// A server that says nothing for this long counts as away.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(15);
/// For all that it takes to start reading: a place in the pool, a connection and `BEGIN`.
const READ_TIMEOUT: Duration = Duration::from_secs(8);
/// A connection that has been idle gets this long to show that it still leads somewhere.
const STALE_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a node that waits for the write lock looks at who has it.
const LOOK_AT_HOLDER: Duration = Duration::from_millis(500);

/// The idle time-out is the last resort, for when no other node can run [`EVICT`].
/// The lock's number is "lanyard" in ASCII. A standby would grant it, but has no transaction ids.
const WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL jit = off; \
    SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = '14s'; \
    SELECT set_config('synchronous_commit', 'local', true) \
        WHERE current_setting('synchronous_commit') = 'off'; \
    SELECT pg_advisory_xact_lock(30506424595477092), txid_current()";

/// sqlx prepares and runs a statement in two round trips. Only inside a transaction does a pooler
/// send both to the same server. The time-out frees the pooler's connections of a paused node.
///
/// A standby refuses `READ WRITE`. After a failover the host's name may lead to one for a while,
/// and it would admit keys that are revoked and refuse tokens that are good.
const READ: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; SET TRANSACTION READ ONLY; \
    SET LOCAL jit = off; SET LOCAL idle_in_transaction_session_timeout = '10s'";

/// Rolls back a holder of the write lock that keeps the server waiting. The server's own time-outs
/// miss a node that stops in the middle of sending a statement or of reading an answer.
const EVICT: &str = "SELECT CAST(a.pid AS BIGINT), pg_terminate_backend(a.pid)
    FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid
    WHERE l.locktype = 'advisory' AND l.granted AND l.objsubid = 1
        AND (CAST(l.classid AS BIGINT) << 32 | CAST(l.objid AS BIGINT)) = 30506424595477092
        AND a.datname = current_database() AND a.wait_event_type = 'Client'
        AND a.state_change < clock_timestamp() - INTERVAL '2 seconds'";

pub(super) struct Postgres {
    readers: Arc<Pool>,
    writer: Arc<Pool>,
}

impl Postgres {
    pub(super) async fn connect(url: &str) -> Result<Self> {
        let mut options = url
            .parse::<PgConnectOptions>()
            .map_err(|error| Error::setup(format!("the database URL is not valid: {error}")))?
            // PgBouncer refuses this start-up parameter, and cannot keep named statements.
            .extra_float_digits(None)
            .statement_cache_capacity(0)
            .disable_statement_logging();
        if options.get_application_name().is_none() {
            options = options.application_name("lanyard");
        }
        let server = Self { readers: Pool::new(&options, READERS), writer: Pool::new(&options, 1) };

        let encoding = sql("SELECT current_setting('server_encoding')");
        let encoding = async { encoding.scalar::<String>(&mut server.reader().await?).await };
        match encoding.await.as_deref() {
            Ok("UTF8" | "SQL_ASCII") => Ok(server),
            // One character that it cannot hold would fail every batch that the character is in.
            Ok(other) => Err(Error::setup(format!(
                "the database's encoding is {other}; create it with ENCODING 'UTF8'"
            ))),
            Err(error) => {
                let (host, port) = (options.get_host(), options.get_port());
                let cause = match error.cause().unwrap_or(error.detail()) {
                    cause if cause.contains("read-write mode during recovery") => {
                        "it is a standby; give the primary's address"
                    }
                    cause => cause,
                };
                Err(Error::setup(format!("cannot connect to PostgreSQL at {host}:{port}: {cause}")))
            }
        }
    }

    pub(super) fn options(&self) -> &PgConnectOptions {
        &self.readers.options
    }

    pub(super) async fn reader(&self) -> Result<Db> {
        self.readers.read().await
    }

    pub(super) async fn writer(&self) -> Result<Db> {
        tokio::select! {
            biased;
            begun = timeout(STATEMENT_TIMEOUT, self.writer.begin(WRITE, STATEMENT_TIMEOUT)) => {
                begun.map_err(|_| silent())?
            }
            never = self.keep_evicting() => match never {},
        }
    }

    pub(super) async fn close(&self) {
        let both = async { tokio::join!(self.readers.close(), self.writer.close()) };
        let _ = timeout(STALE_TIMEOUT, both).await;
    }

    async fn keep_evicting(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(LOOK_AT_HOLDER).await;
            // In a task of its own, since success ends this wait, often before it is reported.
            let _ = tokio::spawn(evict(self.readers.clone())).await;
        }
    }
}

async fn evict(readers: Arc<Pool>) {
    let evicted = async { sql(EVICT).optional(&mut readers.read().await?, Row::take).await };
    match evicted.await {
        Ok(None::<i64>) => {}
        Ok(Some(backend)) => {
            tracing::warn!(backend, "took the write lock from a node that had stalled");
        }
        Err(error) => tracing::debug!(%error, "cannot see who has the write lock"),
    }
}

struct Pool {
    options: PgConnectOptions,
    places: Arc<Semaphore>,
    idle: Lock<Vec<PgConnection>>,
}

impl Pool {
    fn new(options: &PgConnectOptions, size: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(size));
        Arc::new(Self { options: options.clone(), places, idle: Lock::default() })
    }

    async fn read(self: &Arc<Self>) -> Result<Db> {
        timeout(READ_TIMEOUT, self.begin(READ, STALE_TIMEOUT)).await.map_err(|_| silent())?
    }

    /// An idle connection has `trial` to begin. If it fails, the server has restarted or moved, and
    /// the other idle ones are no better.
    async fn begin(self: &Arc<Self>, statement: &'static str, trial: Duration) -> Result<Db> {
        let place =
            Arc::new(self.places.clone().acquire_owned().await.map_err(Error::unavailable)?);
        let begin = |connection| {
            let lease = Lease {
                connection,
                pool: self.clone(),
                _place: place.clone(),
                timeout: STATEMENT_TIMEOUT,
                state: State::Ready,
            };
            Db::new(Connection::Postgres(lease)).begin(statement)
        };
        let idle = self.idle.lock().pop();
        if let Some(connection) = idle {
            let started = Instant::now();
            match timeout(trial, begin(connection)).await {
                Ok(Ok(db)) => return Ok(db),
                // The server is there, and the lock was not to be had.
                Ok(Err(error)) if started.elapsed() > STALE_TIMEOUT => return Err(error),
                Ok(Err(_)) | Err(_) => self.idle.lock().clear(),
            }
        }
        begin(self.options.connect().await?).await
    }

    async fn close(&self) {
        self.places.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        for connection in idle {
            let _ = connection.close().await;
        }
    }
}

/// A connection out of its pool. Dropped without [`release`](Self::release), it is closed.
pub(super) struct Lease {
    connection: PgConnection,
    pool: Arc<Pool>,
    _place: Arc<OwnedSemaphorePermit>,
    /// For each statement.
    pub(super) timeout: Duration,
    state: State,
}

#[derive(PartialEq)]
enum State {
    Ready,
    /// A statement is under way, or its caller has stopped waiting for it.
    Busy,
    Failed,
}

impl Lease {
    /// After one statement has failed, all do. PostgreSQL would answer `COMMIT` by rolling back,
    /// and report no error.
    pub(super) async fn run<'a, T, F: Future<Output = sqlx::Result<T>>>(
        &'a mut self,
        statement: impl FnOnce(&'a mut PgConnection) -> F,
    ) -> Result<T> {
        let Self { connection, state, timeout: limit, .. } = self;
        if *state != State::Ready {
            return Err(Error::unavailable("an earlier statement of the transaction failed"));
        }
        *state = State::Busy;
        let answer = timeout(*limit, statement(connection)).await;
        *state = if matches!(answer, Ok(Ok(_))) { State::Ready } else { State::Failed };
        Ok(answer.map_err(|_| silent())??)
    }

    pub(super) async fn roll_back(mut self) {
        if self.state == State::Failed {
            return;
        }
        let rollback = sqlx::raw_sql("ROLLBACK").execute(&mut self.connection);
        if let Ok(Ok(_)) = timeout(STALE_TIMEOUT, rollback).await {
            self.release();
        }
    }

    /// For a connection that is out of its transaction.
    pub(super) fn release(mut self) {
        self.connection.shrink_buffers();
        if !self.pool.places.is_closed() {
            self.pool.idle.lock().push(self.connection);
        }
    }
}

fn silent() -> Error {
    Error::unavailable("PostgreSQL did not answer in time")
}
