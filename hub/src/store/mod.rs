//! All SQL, written once for SQLite and PostgreSQL, and who gets to run it first.
//!
//! A node has one writer and a few readers. Cutting somebody off goes first at the writer, and some
//! readers are kept for the lookups that it needs. Everybody else is served in rotation.
//!
//! The statements are in [`tables`]. The other files here are what runs them.

mod checkpoints;
mod connection;
mod database;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod list;
mod migrations;
mod node;
mod notifications;
mod postgres;
mod reserve;
mod row;
mod signals;
pub(crate) mod snapshot;
mod sql;
mod sqlite;
mod statement;
pub(crate) mod tables;
mod transaction;
pub(crate) mod transfer;
mod value;

use std::sync::Arc;

pub(crate) use self::{
    connection::{Db, together},
    database::Location,
    transaction::Tx,
};
use self::{database::Database, node::Node, reserve::Reserve, signals::Signals};
use crate::{
    base::{
        Metrics, Result,
        queues::{Gate, Rank, Turn},
    },
    model::Actor,
};

const READERS: usize = 8;
/// Of those, for [`Store::read`] and [`Store::search`].
const ORDINARY_READERS: usize = 4;
/// And of those, for searches.
const SEARCHES: usize = 2;

#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    database: Database,
    reserve: Option<Arc<Reserve>>,
    node: Arc<Node>,
    writer: Gate,
    readers: Gate,
    searches: Gate,
    cutoff_searches: Gate,
}

impl Store {
    /// Connects and brings the schema up to date.
    pub(crate) async fn open(location: &Location<'_>, metrics: Metrics) -> Result<Self> {
        let reserve = match location {
            Location::Sqlite(path) => Some(Reserve::beside(path)?),
            Location::Postgres(_) => None,
        };
        let store = Self(Arc::new(Shared {
            database: Database::open(location, READERS).await?,
            reserve,
            node: Arc::new(Node::new(metrics)),
            writer: Gate::new(1),
            readers: Gate::new(ORDINARY_READERS),
            searches: Gate::new(SEARCHES),
            cutoff_searches: Gate::new(1),
        }));
        migrations::migrate(async || store.write_chore().await).await?;
        Ok(store)
    }

    /// A connection to read with. Drop it before waiting for anything else: there are few.
    pub(crate) async fn read(&self) -> Result<Db> {
        self.reader(vec![self.0.readers.enter("reads").await?]).await
    }

    /// As [`read`](Self::read), without waiting behind any request. It is only for the few tasks
    /// that make one short query at a time on everybody's behalf.
    pub(crate) async fn read_first(&self) -> Result<Db> {
        Ok(Db::new(self.0.database.reader(true).await?, Vec::new()))
    }

    /// As [`read`](Self::read), for a query that may pass over a whole table.
    pub(crate) async fn search(&self, actor: &Actor) -> Result<Db> {
        let search = self.0.searches.enter(&actor.id).await?;
        self.searcher(vec![search, self.0.readers.enter("searches").await?]).await
    }

    /// As [`search`](Self::search), for the agents to cut off. It waits only for others like it.
    pub(crate) async fn search_first(&self, actor: &Actor) -> Result<Db> {
        self.searcher(vec![self.0.cutoff_searches.enter(&actor.id).await?]).await
    }

    /// A transaction for a change that `actor` asks for. It fails if their right to ask was taken
    /// away while they waited.
    pub(crate) async fn write(&self, actor: &Actor) -> Result<Tx> {
        self.change(Rank::Other, actor).await
    }

    /// As [`write`](Self::write), for taking a credential's power away. It waits only for the
    /// transaction under way and for others like it, and can commit on a full disk.
    pub(crate) async fn write_first(&self, actor: &Actor) -> Result<Tx> {
        self.change(Rank::Cutoff, actor).await
    }

    /// As [`write_first`](Self::write_first), for one step of many. It lets those go ahead.
    pub(crate) async fn write_second(&self, actor: &Actor) -> Result<Tx> {
        self.change(Rank::BulkCutoff, actor).await
    }

    /// A transaction for the hub's own work. Keep it, as any, to a few milliseconds.
    pub(crate) async fn write_chore(&self) -> Result<Tx> {
        self.writer(self.0.writer.enter("chores").await?, false).await
    }

    /// A transaction that runs beside other nodes' like it: the intake's, whose first step is
    /// [`Tx::lock_agents`], or a node's beat.
    pub(crate) async fn write_shared(&self) -> Result<Tx> {
        self.writer(self.0.writer.enter("shared").await?, true).await
    }

    /// How many transactions wait for the writer: those that cut off, and the others.
    pub(crate) fn writes_waiting(&self) -> (usize, usize) {
        let waiting = |rank| self.0.writer.waiting(rank);
        (waiting(Rank::Cutoff) + waiting(Rank::BulkCutoff), waiting(Rank::Other))
    }

    /// Takes back what the disk's reserve has lost, if there is room for it again.
    pub(crate) fn refill_reserve(&self) {
        self.0.reserve.iter().for_each(|reserve| reserve.refill());
    }

    pub(crate) fn signals(&self) -> &Signals {
        &self.0.node.signals
    }

    pub(crate) fn node(&self) -> &str {
        &self.0.node.id
    }

    /// Whether other nodes may be using the same database.
    pub(crate) fn is_shared(&self) -> bool {
        self.0.database.is_shared()
    }

    /// Whether the latest attempt to write found that an administrator has made the database
    /// read-only. A node on PostgreSQL writes every few seconds, to show that it is alive.
    pub(crate) fn is_read_only(&self) -> bool {
        self.0.database.is_read_only()
    }

    /// Whether this node raised the signals that carry `author` after they were committed.
    pub(crate) fn has_raised(&self, author: &str) -> bool {
        author == self.0.node.author()
    }

    pub(crate) async fn close(&self) {
        self.0.database.close().await;
    }

    async fn reader(&self, turns: Vec<Turn>) -> Result<Db> {
        Ok(Db::new(self.0.database.reader(false).await?, turns))
    }

    async fn searcher(&self, turns: Vec<Turn>) -> Result<Db> {
        let mut db = self.reader(turns).await?;
        db.allow(postgres::STATEMENT_TIMEOUT);
        Ok(db)
    }

    async fn change(&self, rank: Rank, actor: &Actor) -> Result<Tx> {
        let mut tx = self.writer(self.0.writer.enter_as(rank, &actor.id).await?, false).await?;
        tx.loan =
            self.0.reserve.as_ref().filter(|_| !matches!(rank, Rank::Other)).map(Reserve::lend);
        tx.callers_behind(vec![actor]).await?.confirm(actor).map(|()| tx)
    }

    async fn writer(&self, turn: Turn, shared: bool) -> Result<Tx> {
        let db = Db::new(self.0.database.writer(shared).await?, vec![turn]);
        Ok(Tx::new(db, self.0.node.clone(), shared))
    }
}
