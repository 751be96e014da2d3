//! The tables through which nodes know of one another.

use crate::{
    base::{Result, Timestamp},
    model::Signal,
    store::{
        Db, Tx,
        notifications::CHANNEL,
        sql::sql,
        value::{Json, values},
    },
};

/// A node that falls further behind than this many transactions rechecks everything instead.
const SIGNALS_KEPT: i64 = 10_000;

/// The signals of one transaction.
pub(crate) struct SharedSignals {
    pub(crate) key: i64,
    pub(crate) node: String,
    pub(crate) list: Vec<Signal>,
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
    /// Returns the key of their row.
    pub(in crate::store) async fn share_signals(&mut self) -> Result<i64> {
        sql("INSERT INTO signals (key, node, list) SELECT COALESCE(MAX(key), 0) + 1, ?, ? FROM signals
             RETURNING key, CAST(pg_notify(?, '') AS TEXT)")
        .bind_all(values![self.node(), Json(&self.signals), CHANNEL])
        .scalar(self)
        .await
    }

    pub(crate) async fn prune_signals(&mut self) -> Result<()> {
        let old = self.last_signal().await? - SIGNALS_KEPT;
        sql("DELETE FROM signals WHERE key < ?").bind(old).run(self).await.map(drop)
    }

    /// Says that this node is alive, and enters it if it is new or was given up for dead.
    pub(crate) async fn beat(&mut self) -> Result<()> {
        sql("INSERT INTO nodes (id, beat, started_at) VALUES (?, 0, ?)
             ON CONFLICT (id) DO UPDATE SET beat = nodes.beat + 1")
        .bind_all(values![self.node(), Timestamp::now()])
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn remove_node(&mut self, node: &str) -> Result<()> {
        sql("DELETE FROM nodes WHERE id = ?").bind(node).run(self).await.map(drop)
    }
}
