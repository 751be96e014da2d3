//! A pool of connections to PostgreSQL.
//!
//! It is not sqlx's. That one pings each connection that comes back, with no time-out, so a
//! failover that leaves a connection hanging would take the node's only writer with it. It also
//! hides why it cannot connect.

use std::{sync::Arc, time::Duration};

use sqlx::{ConnectOptions, Connection, PgConnection, postgres::PgConnectOptions};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use crate::base::{Error, Lock, Result};

/// A server that says nothing for this long counts as away.
pub(super) const STATEMENT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection that has been idle gets this long to show that it still leads somewhere.
pub(super) const STALE_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) struct Pool {
    pub(super) options: PgConnectOptions,
    places: Arc<Semaphore>,
    idle: Lock<Vec<PgConnection>>,
}

/// The right to use one of a pool's connections.
pub(super) struct Place {
    pool: Arc<Pool>,
    permit: Arc<OwnedSemaphorePermit>,
}

impl Pool {
    pub(super) fn new(options: &PgConnectOptions, size: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(size));
        Arc::new(Self { options: options.clone(), places, idle: Lock::default() })
    }

    pub(super) async fn place(self: &Arc<Self>) -> Result<Place> {
        let permit = self.places.clone().acquire_owned().await.map_err(Error::unavailable)?;
        Ok(Place { pool: self.clone(), permit: Arc::new(permit) })
    }

    pub(super) fn discard_idle(&self) {
        self.idle.lock().clear();
    }

    pub(super) async fn close(&self) {
        self.places.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        for connection in idle {
            let _ = connection.close().await;
        }
    }
}

impl Place {
    pub(super) fn reuse(&self) -> Option<Lease> {
        self.pool.idle.lock().pop().map(|connection| self.lease(connection))
    }

    pub(super) async fn connect(&self) -> Result<Lease> {
        Ok(self.lease(self.pool.options.connect().await?))
    }

    fn lease(&self, connection: PgConnection) -> Lease {
        Lease {
            connection,
            pool: self.pool.clone(),
            _place: self.permit.clone(),
            timeout: STATEMENT_TIMEOUT,
            state: State::Ready,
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

pub(super) fn silent() -> Error {
    Error::unavailable("PostgreSQL did not answer in time")
}
