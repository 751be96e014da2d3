//! The tables through which nodes know of one another.

use crate::{
    base::{Error, Result, Timestamp},
    model::Signal,
    store::{Db, Tx, migrations::SCHEMA_VERSION, sql::sql, value::values},
};

/// A node that falls further behind than this many transactions rechecks everything instead.
const SIGNALS_KEPT: i64 = 10_000;

/// The signals of one transaction.
pub(crate) struct SharedSignals {
    pub(crate) key: i64,
    pub(crate) author: String,
    pub(crate) list: Vec<Signal>,
}

pub(crate) fn needs_upgrade(fault: &str) -> Error {
    Error::conflict(format!(
        "A node of this cluster runs an older release, which {fault}. Upgrade every node first."
    ))
}

impl Db {
    pub(crate) async fn last_signal(&self) -> Result<i64> {
        sql("SELECT COALESCE(MAX(key), 0) FROM signals").scalar(self).await
    }

    pub(crate) async fn signals_after(&self, key: i64, limit: i64) -> Result<Vec<SharedSignals>> {
        sql("SELECT key, node, list FROM signals WHERE key > ? ORDER BY key LIMIT ?")
            .bind_all(values![key, limit])
            .all(self, |row| {
                let (key, author) = (row.take()?, row.take()?);
                // A newer release on another node may know more kinds.
                let list = row.json().unwrap_or_else(|_| vec![Signal::Everything]);
                Ok(SharedSignals { key, author, list })
            })
            .await
    }

    /// Whether every node knows all of this release's tables.
    pub(crate) async fn all_nodes_are_current(&self) -> Result<bool> {
        let older = sql("SELECT COUNT(*) FROM nodes WHERE COALESCE(schema_version, 1) < ?");
        older.bind(SCHEMA_VERSION).scalar(self).await.map(|count: i64| count == 0)
    }

    /// For what an older release would get wrong, in the way that `fault` says.
    pub(crate) async fn require_current_nodes(&self, fault: &str) -> Result<()> {
        if self.all_nodes_are_current().await? { Ok(()) } else { Err(needs_upgrade(fault)) }
    }

    /// Every node with its beat.
    pub(crate) async fn nodes(&self) -> Result<Vec<(String, i64)>> {
        sql("SELECT id, beat FROM nodes").all(self, |row| Ok((row.take()?, row.take()?))).await
    }
}

impl Tx {
    pub(crate) fn prune_signals(&self) {
        let old = sql("DELETE FROM signals WHERE key < (SELECT MAX(key) FROM signals) - ?");
        old.bind(SIGNALS_KEPT).defer(self);
    }

    /// Says that this node is alive, and enters it if it is new or was given up for dead.
    pub(crate) fn beat(&self) {
        sql("INSERT INTO nodes (id, beat, started_at, schema_version) VALUES (?, 0, ?, ?)
             ON CONFLICT (id) DO UPDATE SET beat = nodes.beat + 1")
        .bind_all(values![self.node(), Timestamp::now(), SCHEMA_VERSION])
        .defer(self);
    }

    pub(crate) fn remove_node(&self, node: &str) {
        sql("DELETE FROM nodes WHERE id = ?").bind(node).defer(self);
    }
}
