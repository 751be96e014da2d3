//! The tables through which nodes know of one another.

use sqlx::postgres::PgListener;

use super::{
    Db, Store, Tx,
    pool::Pools,
    sql::{Json, sql, values},
};
use crate::{Timestamp, error::Result, signals::Signal};

const CHANNEL: &str = "lanyard";

/// A node that falls further behind than this many transactions rechecks everything instead.
const SIGNALS_KEPT: i64 = 10_000;

/// The signals of one transaction.
pub(crate) struct SharedSignals {
    pub(crate) key: i64,
    pub(crate) node: String,
    pub(crate) list: Vec<Signal>,
}

/// PostgreSQL's notice that `signals` has grown. It can be lost, so it only shortens a poll.
pub(crate) struct Doorbell(PgListener);

impl Doorbell {
    pub(crate) async fn rung(&mut self) -> Result<()> {
        self.0.try_recv().await?;
        while self.0.next_buffered().is_some() {}
        Ok(())
    }
}

impl Store {
    /// `None` on SQLite.
    pub(crate) async fn doorbell(&self) -> Result<Option<Doorbell>> {
        let Pools::Postgres { readers, .. } = &self.0.pools else { return Ok(None) };
        let mut listener = PgListener::connect_with(readers).await?;
        listener.listen(CHANNEL).await?;
        Ok(Some(Doorbell(listener)))
    }
}

impl Db {
    pub(crate) async fn last_signal(&mut self) -> Result<i64> {
        Ok(self.next_key("signals").await? - 1)
    }

    pub(crate) async fn signals_after(
        &mut self,
        key: i64,
        limit: i64,
    ) -> Result<Vec<SharedSignals>> {
        sql("SELECT key, node, list FROM signals WHERE key > ? ORDER BY key LIMIT ?")
            .bind_all(values![key, limit])
            .all(self, |row| {
                let (key, node) = (row.take()?, row.take()?);
                // A newer release on another node may know more kinds.
                let list = row.json().unwrap_or_else(|_| vec![Signal::Everything]);
                Ok(SharedSignals { key, node, list })
            })
            .await
    }

    /// Every node with its beat.
    pub(crate) async fn nodes(&mut self) -> Result<Vec<(String, i64)>> {
        sql("SELECT id, beat FROM nodes").all(self, |row| Ok((row.take()?, row.take()?))).await
    }
}

impl Tx {
    pub(super) async fn share_signals(&mut self) -> Result<()> {
        sql("WITH added AS (INSERT INTO signals (key, node, list)
                SELECT COALESCE(MAX(key), 0) + 1, ?, ? FROM signals)
             SELECT pg_notify(?, '')")
        .bind_all(values![self.store.node(), Json(&self.signals), CHANNEL])
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn prune_signals(&mut self) -> Result<()> {
        let old = self.last_signal().await? - SIGNALS_KEPT;
        sql("DELETE FROM signals WHERE key < ?").bind(old).run(self).await.map(drop)
    }

    /// Says that this node is alive, and enters it if it is new or was given up for dead.
    pub(crate) async fn beat(&mut self) -> Result<()> {
        sql("INSERT INTO nodes (id, beat, started_at) VALUES (?, 0, ?)
             ON CONFLICT (id) DO UPDATE SET beat = nodes.beat + 1")
        .bind_all(values![self.store.node(), Timestamp::now()])
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn remove_node(&mut self, node: &str) -> Result<()> {
        sql("DELETE FROM nodes WHERE id = ?").bind(node).run(self).await.map(drop)
    }
}
