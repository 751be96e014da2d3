//! Deleting agents. The id and the name of each stay for as long as an event or a command needs them.

use crate::{
    base::{Result, Timestamp},
    model::{Agent, Key, Project},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// The tables whose rows belong to one agent, and go with it.
const OWNED: [&str; 8] = [
    "labels",
    "credentials",
    "presence",
    "connections",
    "ledgers",
    "streams",
    "absences",
    "abandoned_queues",
];

/// The id and the name of the agent that [`join_agent`] has joined.
pub(super) const AGENT_NAMES: &str = "COALESCE(a.id, f.id), COALESCE(a.name, f.name)";

/// Joins the agent whose key is in the column `agent`, whether or not it is forgotten.
pub(super) fn join_agent(agent: &str) -> String {
    format!("LEFT JOIN agents a ON a.key = {agent} LEFT JOIN forgotten_agents f ON f.key = {agent}")
}

impl Db {
    pub(crate) async fn forgotten_agent(
        &self,
        project: Key<Project>,
        id: &str,
    ) -> Result<Option<Key<Agent>>> {
        let query = sql("SELECT key FROM forgotten_agents WHERE id = ? AND project = ?");
        query.bind_all(values![id, project]).optional(self, Row::take).await
    }

    /// At most `most` of those that were last checked `before`.
    pub(crate) async fn unchecked_forgotten(
        &self,
        before: Timestamp,
        most: i64,
    ) -> Result<Vec<Key<Agent>>> {
        sql("SELECT key FROM forgotten_agents WHERE checked_at < ? ORDER BY checked_at LIMIT ?")
            .bind_all(values![before, most])
            .all(self, Row::take)
            .await
    }
}

impl Tx {
    /// Each is revoked, and has no open command. It needs the write lock to itself.
    pub(crate) fn forget_agents(&self, project: Key<Project>, agents: &[Key<Agent>]) {
        let (keys, count) = (|| agents.iter().copied(), agents.len() as i64);
        sql("INSERT INTO forgotten_agents (key, id, project, name, last_event, checked_at)
             SELECT key, id, project, name, CASE WHEN (SELECT 1 FROM ledgers WHERE agent = a.key) IS NULL
                THEN 0 ELSE (SELECT last_event FROM event_log) END, ? FROM agents a WHERE key")
        .bind(Timestamp::now())
        .among(keys())
        .defer(self);
        for table in OWNED {
            sql(format!("DELETE FROM {table} WHERE agent")).among(keys()).defer(self);
        }
        let roster = sql("DELETE FROM roster WHERE project = ? AND online = 0 AND agent");
        roster.bind(project).among(keys()).defer(self);
        sql("DELETE FROM agents WHERE key").among(keys()).defer(self);
        sql("UPDATE fleet_counts SET agents = agents - ?, revoked = revoked - ? WHERE project = ?")
            .bind_all(values![count, count, project])
            .defer(self);
    }

    /// Deletes those that nothing names any more. The highest key stays, so that none is used twice.
    pub(crate) fn check_forgotten(&self, agents: &[Key<Agent>]) {
        sql("DELETE FROM forgotten_agents
             WHERE key + 0 < (SELECT MAX(key) FROM forgotten_agents)
                AND COALESCE(last_event < (SELECT MIN(key) FROM events), TRUE)
                AND (SELECT 1 FROM commands WHERE agent = forgotten_agents.key LIMIT 1) IS NULL AND key")
        .among(agents.iter().copied())
        .defer(self);
        let update = sql("UPDATE forgotten_agents SET checked_at = ? WHERE key");
        update.bind(Timestamp::now()).among(agents.iter().copied()).defer(self);
    }
}
