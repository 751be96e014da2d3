//! Transactions on PostgreSQL, and the lock by which nodes take turns at writing.
//!
//! Every statement runs in a transaction, and every setting and lock ends with it, so a pooler may
//! give each transaction another server connection.

use std::{sync::Arc, time::Duration};

use sqlx::{ConnectOptions, postgres::PgConnectOptions};
use tokio::time::{Instant, timeout};

use super::{
    connection::{Connection, Db},
    postgres_pool::{Pool, STALE_TIMEOUT, STATEMENT_TIMEOUT, silent},
    row::Row,
    sql::sql,
};
use crate::base::{Error, Result};

const READERS: usize = 8;

/// For all that it takes to start reading: a place in the pool, a connection and `BEGIN`.
const READ_TIMEOUT: Duration = Duration::from_secs(8);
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
        read(&self.readers).await
    }

    pub(super) async fn writer(&self) -> Result<Db> {
        tokio::select! {
            biased;
            begun = timeout(STATEMENT_TIMEOUT, begin(&self.writer, WRITE, STATEMENT_TIMEOUT)) => {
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
    let evicted = async { sql(EVICT).optional(&mut read(&readers).await?, Row::take).await };
    match evicted.await {
        Ok(None::<i64>) => {}
        Ok(Some(backend)) => {
            tracing::warn!(backend, "took the write lock from a node that had stalled");
        }
        Err(error) => tracing::debug!(%error, "cannot see who has the write lock"),
    }
}

async fn read(readers: &Arc<Pool>) -> Result<Db> {
    timeout(READ_TIMEOUT, begin(readers, READ, STALE_TIMEOUT)).await.map_err(|_| silent())?
}

/// An idle connection has `trial` to begin. If it fails, the server has restarted or moved, and the
/// other idle ones are no better.
async fn begin(pool: &Arc<Pool>, statement: &'static str, trial: Duration) -> Result<Db> {
    let place = pool.place().await?;
    let begin = |lease| Db::new(Connection::Postgres(lease)).begin(statement);
    if let Some(lease) = place.reuse() {
        let started = Instant::now();
        match timeout(trial, begin(lease)).await {
            Ok(Ok(db)) => return Ok(db),
            // The server is there, and the lock was not to be had.
            Ok(Err(error)) if started.elapsed() > STALE_TIMEOUT => return Err(error),
            Ok(Err(_)) | Err(_) => pool.discard_idle(),
        }
    }
    begin(place.connect().await?).await
}
