//! A write transaction, and the locks that it takes after its first.
//!
//! A node has one at a time. On PostgreSQL each starts by taking the write lock, and most take it
//! exclusively: what they read then stays true until they commit, as it always does on SQLite. The
//! intake shares the lock with the other nodes' intakes, and takes two more, always in this order:
//!
//! 1. The rows of its agents, by key. They stand for all that belongs to one agent.
//! 2. The sequence lock, for all that is numbered, chained or counted across agents. It is held
//!    until the commit, so numbers become visible in order and no cursor passes a late one.

use std::{
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use super::{connection::Db, node::Node, reserve::Loan, sql::sql};
use crate::{
    base::{Error, Lock, Result},
    model::{Agent, Key, Signal},
};

/// It rolls back when dropped. Others wait while it is open: never wait for anything but the
/// database, and never begin another.
///
/// Its methods that change rows do not wait. Their statements go out with the next read or the
/// commit, which is where they fail.
pub(crate) struct Tx {
    /// Dropped before the turn in `db`, so that no other writer gets the space.
    pub(super) loan: Option<Loan>,
    db: Db,
    node: Arc<Node>,
    signals: Vec<Signal>,
    /// It shares the write lock, and has yet to take the sequence lock.
    out_of_sequence: AtomicBool,
    /// What it has read of the tables that many of its steps need.
    pub(super) known: Lock<Known>,
}

#[derive(Default)]
pub(super) struct Known {
    pub(super) audit_head: Option<(i64, Vec<u8>)>,
    pub(super) wanted_messages: Option<Vec<String>>,
}

impl Tx {
    pub(super) fn new(db: Db, node: Arc<Node>, shared: bool) -> Self {
        let out_of_sequence = (shared && db.is_postgres()).into();
        Self { loan: None, db, node, signals: Vec::new(), out_of_sequence, known: Lock::default() }
    }

    /// Keeps other nodes from writing for `agents`. Call it once, before any read.
    pub(crate) fn lock_agents(&self, agents: impl IntoIterator<Item = Key<Agent>>) {
        if self.is_postgres() {
            let rows = sql("SELECT COUNT(*) FROM (SELECT key FROM agents WHERE key").among(agents);
            rows.push("ORDER BY key FOR NO KEY UPDATE) AS locked").defer(self);
        }
    }

    /// Takes the sequence lock, which is the row of `event_log`, with the next statement. Every
    /// statement that needs it calls this first.
    pub(super) fn enter_sequence(&self) {
        if self.out_of_sequence.swap(false, Ordering::Relaxed) {
            sql("SELECT key FROM event_log FOR NO KEY UPDATE").defer(self);
        }
    }

    /// A key above all in `table`, which stays free until the commit.
    pub(super) async fn next_key(&self, table: &'static str) -> Result<i64> {
        self.enter_sequence();
        sql(format!("SELECT COALESCE(MAX(key), 0) + 1 FROM {table}")).scalar(self).await
    }

    /// The node that is writing.
    pub(crate) fn node(&self) -> &str {
        &self.node.id
    }

    /// Lets each further round trip take this long on PostgreSQL.
    pub(super) fn allow(&mut self, timeout: Duration) {
        self.db.allow(timeout);
    }

    /// Raises `signal` on every node once this transaction has committed.
    pub(crate) fn signal(&mut self, signal: Signal) {
        self.signals.push(signal);
    }

    /// Returns once the change is fsynced. After an error it may or may not have happened.
    pub(crate) async fn commit(self) -> Result<()> {
        // In a task of its own: a caller that hangs up must not part a commit from its signals.
        tokio::spawn(self.finish()).await.map_err(Error::unavailable)?
    }

    async fn finish(mut self) -> Result<()> {
        self.signals.sort_unstable();
        self.signals.dedup();
        if self.is_postgres() && !self.signals.is_empty() {
            self.enter_sequence();
            self.node.share(&self.db, &self.signals);
        }
        let started = Instant::now();
        let outcome = self.db.commit().await;
        self.node.committed(&self.signals, started.elapsed(), outcome.is_ok());
        outcome
    }
}

impl Deref for Tx {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}
