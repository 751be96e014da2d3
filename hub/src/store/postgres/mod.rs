//! Connections to PostgreSQL.

mod literal;
mod pool;
mod prepared;
mod session;

use std::sync::{Arc, atomic::Ordering};

use sqlx::{ConnectOptions, Connection, Row, postgres::PgConnectOptions};
use tokio::time::timeout;

use self::pool::{Pool, STALE_TIMEOUT};
pub(super) use self::session::{STATEMENT_TIMEOUT, Session};
use super::statement::Statement;
use crate::base::{Error, Result};

pub(super) struct Postgres {
    readers: Arc<Pool>,
    writer: Arc<Pool>,
}

impl Postgres {
    pub(super) async fn connect(url: &str, readers: usize) -> Result<Self> {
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
        let server = Self { readers: Pool::new(&options, readers), writer: Pool::new(&options, 1) };

        match server.encoding().await.as_deref() {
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

    pub(super) async fn reader(&self, prepares: bool) -> Result<Session> {
        Session::reader(&self.readers, prepares).await
    }

    pub(super) async fn writer(&self, shared: bool) -> Result<Session> {
        Session::writer(&self.writer, self.readers.clone(), shared).await
    }

    /// Finds out whether each connection keeps a server process to itself, as it does without a
    /// pooler. Statements are prepared once that is known.
    pub(super) async fn is_direct(&self) -> Result<bool> {
        let mut connections = [self.options().connect().await?, self.options().connect().await?];
        let mut backends = [Vec::new(), Vec::new()];
        for index in [0, 0, 1, 1, 0, 1, 0, 1] {
            let row = sqlx::raw_sql("SELECT pg_backend_pid()").fetch_one(&mut connections[index]);
            backends[index].push(row.await?.try_get::<i32, _>(0)?);
            backends[index].dedup();
        }
        for connection in connections {
            connection.close().await?;
        }
        let is_direct = backends.iter().all(|seen| seen.len() == 1) && backends[0] != backends[1];
        for pool in [&self.readers, &self.writer] {
            pool.is_direct.store(is_direct, Ordering::Relaxed);
        }
        Ok(is_direct)
    }

    pub(super) async fn close(&self) {
        let both = async { tokio::join!(self.readers.close(), self.writer.close()) };
        let _ = timeout(STALE_TIMEOUT, both).await;
    }

    async fn encoding(&self) -> Result<String> {
        let show = Statement::plain("SHOW server_encoding");
        let mut answers = self.reader(false).await?.run(vec![show]).await?;
        let row = answers.pop().and_then(|mut answer| answer.rows.pop());
        row.ok_or_else(|| Error::unavailable("the server has no encoding"))?.take()
    }
}
