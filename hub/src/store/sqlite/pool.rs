//! Connections to a SQLite file, and running statements on one.
//!
//! The pool is not sqlx's. That one pings each connection that comes back, which costs a task and
//! two switches of thread: as much as a small query does.

use std::{sync::Arc, time::Duration};

use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, Execute, Executor, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqliteQueryResult},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::statements::{arguments, joined};
use crate::{
    base::{Error, Lock, Result},
    store::{
        row::Row,
        statement::{Answer, Statement, answers},
    },
};

const PLACE_TIMEOUT: Duration = Duration::from_secs(10);
const ROLLBACK_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Pool {
    pub(super) options: SqliteConnectOptions,
    size: usize,
    places: Arc<Semaphore>,
    pub(super) idle: Lock<Vec<SqliteConnection>>,
}

impl Pool {
    pub(super) fn new(options: SqliteConnectOptions, size: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(size));
        Arc::new(Self { options, size, places, idle: Lock::default() })
    }

    pub(super) async fn take(self: &Arc<Self>) -> Result<Lease> {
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
    pub(super) async fn close(&self) {
        let _all = self.places.acquire_many(self.size as u32).await;
        self.places.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        for connection in idle {
            let _ = connection.close().await;
        }
    }
}

/// A connection out of its pool.
pub(in crate::store) struct Lease {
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
    /// All that it runs from now on is one transaction.
    pub(super) fn begin(&mut self) {
        self.transaction = Transaction::ToBegin;
    }

    pub(in crate::store) async fn run(
        &mut self,
        mut statements: Vec<Statement>,
    ) -> Result<Vec<Answer>> {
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

    pub(in crate::store) async fn script(&mut self, text: &str) -> Result<()> {
        self.run(Vec::new()).await?;
        self.execute(sqlx::raw_sql(AssertSqlSafe(text))).await.map(drop)
    }

    pub(in crate::store) async fn commit(&mut self, mut statements: Vec<Statement>) -> Result<()> {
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

pub(super) fn closed() -> Error {
    Error::unavailable("the database is closed")
}
