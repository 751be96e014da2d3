//! This process as the author of commits, and how their signals get out.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use super::{
    connection::Db,
    signals::Signals,
    sql::sql,
    value::{Json, values},
};
use crate::{
    base::{Metrics, random},
    model::Signal,
};

/// What `NOTIFY` is sent on. Its payload is the author.
pub(super) const CHANNEL: &str = "lanyard";

pub(super) struct Node {
    /// Names this process in `nodes` and `presence`.
    pub(super) id: String,
    pub(super) signals: Signals,
    failed_commits: AtomicU64,
    metrics: Metrics,
}

impl Node {
    pub(super) fn new(metrics: Metrics) -> Self {
        Self { id: random::id("node"), signals: Signals::new(), failed_commits: 0.into(), metrics }
    }

    /// Names this process in `signals`. A commit that reported an error may yet happen, after its
    /// signals were raised. So the name then changes, and the relay takes that row for another's.
    pub(super) fn author(&self) -> String {
        format!("{}/{}", self.id, self.failed_commits.load(Ordering::SeqCst))
    }

    /// Leaves a transaction's signals for the other nodes. It needs the sequence lock.
    pub(super) fn share(&self, db: &Db, signals: &[Signal]) {
        sql("INSERT INTO signals (key, node, list) SELECT COALESCE(MAX(key), 0) + 1, ?, ? FROM signals
             RETURNING pg_notify(?, node)")
        .bind_all(values![self.author(), Json(signals), CHANNEL])
        .defer(db);
    }

    pub(super) fn committed(&self, signals: &[Signal], took: Duration, surely: bool) {
        self.failed_commits.fetch_add((!surely).into(), Ordering::SeqCst);
        self.metrics.commit_seconds.observe(took.as_secs_f64());
        signals.iter().for_each(|signal| self.signals.raise(*signal));
    }
}
