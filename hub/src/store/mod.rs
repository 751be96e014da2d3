//! All SQL, written once for SQLite and PostgreSQL.
//!
//! There is one writer at a time on either database: SQLite allows no more, and on PostgreSQL
//! every write transaction starts by taking one advisory lock. So what a transaction reads stays
//! true until it commits, and keys that it hands out become visible in order. The revocation
//! fence, event cursors, quotas and the audit chain all rest on that.
//!
//! The statements are in [`tables`]. The other files here are what runs them.

mod connection;
mod database;
mod migrations;
mod notifications;
mod postgres;
mod postgres_pool;
mod reserve;
mod row;
mod signals;
pub(crate) mod snapshot;
mod sql;
mod sqlite;
pub(crate) mod tables;
pub(crate) mod transfer;
mod value;

use std::{
    ops::{Deref, DerefMut},
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant},
};

use tokio::sync::{Mutex, OwnedMutexGuard};

pub(crate) use self::{connection::Db, database::Location};
use self::{
    database::Database,
    reserve::{Loan, Reserve},
    signals::Signals,
};
use crate::{
    base::{Error, Metrics, Result, random},
    model::Signal,
};

/// How long a write waits for its turn before the store counts as unavailable.
const TURN_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    database: Database,
    reserve: Option<Arc<Reserve>>,
    writer: Arc<Mutex<()>>,
    /// Bulk writers queue here first, so at most one of them is ever ahead of an urgent write.
    bulk: Arc<Mutex<()>>,
    signals: Signals,
    metrics: Metrics,
    /// Names this process in `nodes`, `presence` and `signals`.
    node: String,
    /// The last row of `signals` whose commit reported an error, and so may yet happen.
    doubtful: AtomicI64,
}

impl Store {
    /// Connects and brings the schema up to date.
    pub(crate) async fn open(location: &Location<'_>, metrics: Metrics) -> Result<Self> {
        let reserve = match location {
            Location::Sqlite(path) => Some(Reserve::beside(path)?),
            Location::Postgres(_) => None,
        };
        let store = Self(Arc::new(Shared {
            database: Database::open(location).await?,
            reserve,
            writer: Arc::default(),
            bulk: Arc::default(),
            signals: Signals::new(),
            metrics,
            node: random::id("node"),
            doubtful: AtomicI64::new(0),
        }));
        let mut tx = store.write().await?;
        tx.migrate().await?;
        tx.commit().await?;
        Ok(store)
    }

    /// A connection to read with. Drop it before waiting for anything else: there are few.
    pub(crate) async fn read(&self) -> Result<Db> {
        self.0.database.reader().await
    }

    /// A transaction that goes ahead of bulk writes: for credentials, and whatever else an
    /// operator is waiting for.
    pub(crate) async fn write(&self) -> Result<Tx> {
        self.begin(None).await
    }

    /// A transaction for history and housekeeping. Keep it to a few milliseconds.
    pub(crate) async fn write_bulk(&self) -> Result<Tx> {
        self.begin(Some(turn(&self.0.bulk).await?)).await
    }

    /// Takes back what the disk's reserve has lost, if there is room for it again.
    pub(crate) fn refill_reserve(&self) {
        self.0.reserve.iter().for_each(|reserve| reserve.refill());
    }

    pub(crate) fn signals(&self) -> &Signals {
        &self.0.signals
    }

    pub(crate) fn node(&self) -> &str {
        &self.0.node
    }

    /// Whether other nodes may be using the same database.
    pub(crate) fn is_shared(&self) -> bool {
        self.0.database.is_shared()
    }

    /// Whether this node raised the signals of its own row `key` after they were committed.
    pub(crate) fn has_raised(&self, key: i64) -> bool {
        key > self.0.doubtful.load(Ordering::SeqCst)
    }

    pub(crate) async fn close(&self) {
        self.0.database.close().await;
    }

    async fn begin(&self, bulk: Option<OwnedMutexGuard<()>>) -> Result<Tx> {
        let writer = turn(&self.0.writer).await?;
        let db = self.0.database.writer().await?;
        Ok(Tx { db, store: self.clone(), signals: Vec::new(), loan: None, _turn: (writer, bulk) })
    }
}

async fn turn(queue: &Arc<Mutex<()>>) -> Result<OwnedMutexGuard<()>> {
    let turn = tokio::time::timeout(TURN_TIMEOUT, queue.clone().lock_owned()).await;
    turn.map_err(|_| Error::unavailable("timed out waiting for the writer"))
}

/// The one write transaction. It rolls back when dropped. While it is open nobody else writes,
/// on any node: never wait for anything but the database, and never call [`Store::write`].
pub(crate) struct Tx {
    db: Db,
    store: Store,
    signals: Vec<Signal>,
    /// Dropped before the turn, so that no other writer gets the space.
    loan: Option<Loan>,
    _turn: (OwnedMutexGuard<()>, Option<OwnedMutexGuard<()>>),
}

impl Tx {
    /// The node that is writing.
    pub(crate) fn node(&self) -> &str {
        self.store.node()
    }

    /// Lets this transaction commit on a full disk. It is for taking a credential's power away.
    pub(crate) fn use_reserve(&mut self) {
        self.loan = self.store.0.reserve.as_ref().map(Reserve::lend);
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
        let started = Instant::now();
        let is_news = self.store.is_shared() && !self.signals.is_empty();
        let row = if is_news { self.share_signals().await? } else { 0 };
        let outcome = self.db.commit().await;
        let shared = &self.store.0;
        if outcome.is_err() {
            shared.doubtful.fetch_max(row, Ordering::SeqCst);
        }
        shared.metrics.commit_seconds.observe(started.elapsed().as_secs_f64());
        self.signals.iter().for_each(|signal| shared.signals.raise(*signal));
        outcome
    }
}

impl Deref for Tx {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

impl DerefMut for Tx {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.db
    }
}
