//! A connection to either database. Below this file the dialects differ; above it they do not.
//!
//! Statements wait here until an answer is needed, and then go out in order. On PostgreSQL all that
//! have been waiting share one round trip.

use std::{
    future::poll_fn,
    pin::pin,
    sync::atomic::{AtomicBool, Ordering},
    task::Poll,
    time::Duration,
};

use tokio::sync::{Mutex, oneshot};

use super::{
    postgres, sqlite,
    statement::{Answer, Statement},
};
use crate::base::{Error, Lock, Result, queues::Turn};

/// `together!(db; first, second…)` makes reads of `db` share a round trip, and gives their answers
/// as a tuple. They reach the database in the order given.
macro_rules! together {
    ($db:expr; $($read:expr),+ $(,)?) => {
        $db.gather(async { tokio::try_join!(biased; $($read),+) }).await
    };
}
pub(crate) use together;

pub(crate) struct Db {
    connection: Mutex<Connection>,
    is_postgres: bool,
    waiting: Lock<Vec<(Statement, Option<oneshot::Sender<Answer>>)>>,
    /// While this is set, reads only join the waiting statements.
    gathering: AtomicBool,
    /// A statement has failed, or nobody saw how it ended. Nothing more may run, least of all a
    /// commit.
    broken: AtomicBool,
    /// The turns that its holder waited for. They pass on after the connection has gone back.
    _turns: Vec<Turn>,
}

pub(super) enum Connection {
    Sqlite(sqlite::Lease),
    Postgres(postgres::Session),
}

impl Db {
    pub(super) fn new(connection: Connection, turns: Vec<Turn>) -> Self {
        let (waiting, gathering, broken) = Default::default();
        let is_postgres = matches!(connection, Connection::Postgres(_));
        let connection = Mutex::new(connection);
        Self { connection, is_postgres, waiting, gathering, broken, _turns: turns }
    }

    pub(super) fn is_postgres(&self) -> bool {
        self.is_postgres
    }

    /// Lets each further round trip take this long on PostgreSQL.
    pub(super) fn allow(&mut self, timeout: Duration) {
        if let Connection::Postgres(session) = self.connection.get_mut() {
            session.allow(timeout);
        }
    }

    /// Use [`together`].
    pub(crate) async fn gather<T>(&self, reads: impl Future<Output = T>) -> T {
        let mut reads = pin!(reads);
        let first_poll = poll_fn(|cx| {
            let outer = self.gathering.swap(true, Ordering::Relaxed);
            let poll = reads.as_mut().poll(cx);
            self.gathering.store(outer, Ordering::Relaxed);
            Poll::Ready(poll)
        });
        match first_poll.await {
            Poll::Ready(answers) => answers,
            Poll::Pending => reads.await,
        }
    }

    /// These go out with the next read or the commit, which fails if they do.
    pub(super) fn defer(&self, statements: Vec<Statement>) {
        self.waiting.lock().extend(statements.into_iter().map(|statement| (statement, None)));
    }

    /// Returns their answers as one.
    pub(super) async fn ask(&self, statements: Vec<Statement>) -> Result<Answer> {
        let mut receivers = Vec::new();
        for statement in statements {
            let (sender, receiver) = oneshot::channel();
            self.waiting.lock().push((statement, Some(sender)));
            receivers.push(receiver);
        }
        let mut whole = Answer::default();
        if !receivers.is_empty() {
            // No waker is needed: `gather` polls again at once.
            let is_gathering = || self.gathering.load(Ordering::Relaxed);
            poll_fn(|_| if is_gathering() { Poll::Pending } else { Poll::Ready(()) }).await;
            // Boxed, since each of the reads that go together would keep room for it.
            Box::pin(self.flush()).await?;
        }
        for mut receiver in receivers {
            let mut part = receiver.try_recv().map_err(Error::unavailable)?;
            whole.rows.append(&mut part.rows);
            whole.changed += part.changed;
        }
        Ok(whole)
    }

    /// Runs any number of statements that take no arguments.
    pub(super) async fn script(&self, text: &str) -> Result<()> {
        self.flush().await?;
        match &mut *self.connection.lock().await {
            Connection::Sqlite(lease) => self.guarded(lease.script(text)).await,
            Connection::Postgres(session) => self.guarded(session.script(text)).await,
        }
    }

    pub(super) async fn commit(&mut self) -> Result<()> {
        let statements = std::mem::take(&mut *self.waiting.lock());
        let statements = statements.into_iter().map(|(statement, _)| statement).collect();
        match &mut *self.connection.lock().await {
            Connection::Sqlite(lease) => self.guarded(lease.commit(statements)).await,
            Connection::Postgres(session) => self.guarded(session.commit(statements)).await,
        }
    }

    async fn flush(&self) -> Result<()> {
        let mut connection = self.connection.lock().await;
        let waiting = std::mem::take(&mut *self.waiting.lock());
        if waiting.is_empty() {
            return Ok(());
        }
        let (statements, senders): (_, Vec<_>) = waiting.into_iter().unzip();
        let answers = match &mut *connection {
            Connection::Sqlite(lease) => self.guarded(lease.run(statements)).await?,
            Connection::Postgres(session) => self.guarded(session.run(statements)).await?,
        };
        for (sender, answer) in senders.into_iter().zip(answers) {
            sender.map(|sender| sender.send(answer));
        }
        Ok(())
    }

    async fn guarded<T>(&self, exchange: impl Future<Output = Result<T>>) -> Result<T> {
        if self.broken.swap(true, Ordering::Relaxed) {
            return Err(Error::unavailable("an earlier statement of the transaction failed"));
        }
        exchange.await.inspect(|_| self.broken.store(false, Ordering::Relaxed))
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            // sqlx would add a line number in PostgreSQL's own source.
            Some(refusal) => Self::unavailable(refusal.message()),
            None => Self::unavailable(error),
        }
    }
}
