//! How long ephemeral agents have been away, by a clock that stands still while the hub is down.

use std::time::Duration;

use crate::{
    base::{Result, Timestamp, time::SKEW},
    model::{Agent, Key, Project},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// The most that one count adds. An absence begins between two counts, so it gets this much on top.
const LONGEST_COUNT: Duration = Duration::from_millis(1500);

/// An absence that has lasted for as long as its agent's token allows.
pub(crate) struct Overdue {
    pub(crate) agent: Key<Agent>,
    pub(crate) project: Key<Project>,
    pub(crate) is_retired: bool,
}

impl Db {
    /// The time up to which uptime has been counted, if anyone is absent.
    pub(crate) async fn absences_counted_at(&self) -> Result<Option<Timestamp>> {
        let query = sql("SELECT counted_at FROM uptime WHERE (SELECT MIN(due) FROM absences) >= 0");
        query.optional(self, Row::take).await
    }

    pub(crate) async fn overdue_absences(&self, most: usize) -> Result<Vec<Overdue>> {
        sql("SELECT agent, (SELECT project FROM agents WHERE key = agent), retired FROM absences
             WHERE due <= (SELECT total FROM uptime) ORDER BY due LIMIT ?")
        .bind(most as i64)
        .all(self, |row| {
            Ok(Overdue { agent: row.take()?, project: row.take()?, is_retired: row.take()? })
        })
        .await
    }
}

impl Tx {
    /// Adds what no node has counted yet of the last `witnessed`. A pause lasts at most `longest_pause`.
    pub(crate) fn count_uptime(&self, witnessed: Duration, longest_pause: Duration) {
        let (now, witnessed) = (Timestamp::now(), witnessed.min(LONGEST_COUNT));
        sql("UPDATE uptime SET counted_at = ?, total = total
                + CASE WHEN counted_at > ? THEN 0 WHEN counted_at > ? THEN ? - counted_at ELSE ? END
             WHERE counted_at < ? OR counted_at > ?")
        .bind_all(values![now, now, now - witnessed, now, witnessed.as_millis() as i64])
        .bind_all(values![now, now + longest_pause + SKEW])
        .defer(self);
    }

    pub(crate) fn pause_uptime(&self, until: Timestamp) {
        sql("UPDATE uptime SET counted_at = ?").bind(until).defer(self);
    }

    /// Starts the time anew for those of `agents` that are ephemeral and not revoked.
    pub(crate) fn begin_absences(&self, agents: impl IntoIterator<Item = Key<Agent>>) {
        sql("INSERT INTO absences (agent, due, retired)
             SELECT key, (SELECT total FROM uptime) + 1000 * ephemeral_seconds + ?, 0 FROM agents
             WHERE ephemeral_seconds IS NOT NULL AND revoked_at IS NULL AND key")
        .bind(LONGEST_COUNT.as_millis() as i64)
        .among(agents)
        .push("ON CONFLICT (agent) DO UPDATE SET due = excluded.due")
        .defer(self);
    }

    pub(crate) fn prolong_absences(&self, agents: Vec<Key<Agent>>, by: Duration) {
        let update = sql("UPDATE absences SET due = (SELECT total FROM uptime) + ? WHERE agent");
        update.bind(by.as_millis() as i64).among(agents).defer(self);
    }

    /// Those of `agents` that are ephemeral become due again, to be forgotten, after the same time.
    pub(crate) fn mark_retired(&self, agents: Vec<Key<Agent>>) {
        sql("INSERT INTO absences (agent, due, retired)
             SELECT key, (SELECT total FROM uptime) + 1000 * ephemeral_seconds, 1 FROM agents
             WHERE ephemeral_seconds IS NOT NULL AND key")
        .among(agents)
        .push("ON CONFLICT (agent) DO UPDATE SET due = excluded.due, retired = 1")
        .defer(self);
    }

    pub(crate) fn end_absences(&self, agents: Vec<Key<Agent>>) {
        sql("DELETE FROM absences WHERE agent").among(agents).defer(self);
    }
}
