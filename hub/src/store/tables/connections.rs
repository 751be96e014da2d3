//! The history of agents' connections.
//!
//! An agent's latest connection is in `presence`, and moves here only when the next one opens. So a
//! first connect and every disconnect write nothing more than they must.

use std::collections::HashSet;

use crate::{
    base::{Cursor, Result, Timestamp},
    model::{
        Agent, ConnectionRecord, Key, Opened, Origin,
        connection::{IDS_PER_MS, TURNS_PER_MS, began_at},
    },
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// So many of an agent's newest stay, and the newest for as many pairs of credential and address.
/// Reconnecting over and over therefore hides no address.
const KEPT: i64 = 64;
const COLUMNS: &str =
    "agent, id, send_only, node, instance, credential, address, disconnected_at, disconnect_reason";

/// A row of `presence` has this id.
fn id_of_latest() -> String {
    format!("connected_at * {IDS_PER_MS} + turn % {TURNS_PER_MS}")
}

fn record(row: &mut Row) -> Result<ConnectionRecord> {
    let origin = Origin { id: Cursor(row.take()?), credential: row.take()?, address: row.take()? };
    Ok(ConnectionRecord {
        connected_at: began_at(origin.id),
        origin,
        send_only: row.take()?,
        instance: row.take()?,
        disconnected_at: row.take()?,
        disconnect_reason: row.take()?,
        also_used_from: Default::default(),
    })
}

impl Db {
    /// All that are kept, newest first.
    pub(crate) async fn connections(&self, agent: Key<Agent>) -> Result<Vec<ConnectionRecord>> {
        sql(format!(
            "SELECT id, credential, address, send_only, instance, disconnected_at, disconnect_reason
                FROM connections WHERE agent = ?
             UNION ALL SELECT {}, credential, address, 0, instance, disconnected_at, disconnect_reason
                FROM presence WHERE agent = ?
             ORDER BY 1 DESC",
            id_of_latest()
        ))
        .bind_all(values![agent, agent])
        .all(self, record)
        .await
    }

    /// Those of `agents` that have a send-only connection open.
    pub(crate) async fn agents_sending(
        &self,
        agents: Vec<Key<Agent>>,
    ) -> Result<HashSet<Key<Agent>>> {
        let query = sql("SELECT agent FROM connections WHERE disconnected_at IS NULL AND agent");
        Ok(query.among(agents).all(self, Row::take).await?.into_iter().collect())
    }

    /// At most `most` of the send-only connections that are open at `node`.
    pub(crate) async fn senders_at(
        &self,
        node: &str,
        most: usize,
    ) -> Result<Vec<(Key<Agent>, Cursor)>> {
        let query = sql("SELECT agent, id FROM connections WHERE node = ? LIMIT ?");
        let read = |row: &mut Row| Ok((row.take()?, Cursor(row.take()?)));
        query.bind(node).bind(most as i64).all(self, read).await
    }
}

impl Tx {
    /// Call it before the rows of `agents` in `presence` are overwritten.
    pub(crate) fn archive_latest_connections(&self, agents: Vec<Key<Agent>>) {
        sql(format!(
            "INSERT INTO connections ({COLUMNS}) SELECT agent, {}, 0, NULL, instance, credential,
                address, COALESCE(disconnected_at, ?), COALESCE(disconnect_reason, 'replaced')
             FROM presence WHERE agent",
            id_of_latest()
        ))
        .bind(Timestamp::now())
        .among(agents)
        .push("ON CONFLICT DO NOTHING")
        .defer(self);
    }

    /// For those that do not get into `presence`: send-only ones, and those replaced at once.
    pub(crate) fn add_connections(&self, opened: Vec<Opened<'_>>) {
        let rows =
            opened.into_iter().map(|Opened { agent, origin, instance, send_only, .. }| {
                values![
                    agent,
                    origin.id,
                    send_only,
                    send_only.then(|| self.node()),
                    instance,
                    origin.credential,
                    origin.address,
                    (!send_only).then(Timestamp::now),
                    (!send_only).then_some("replaced"),
                ]
            });
        let insert = sql(format!("INSERT INTO connections ({COLUMNS})"));
        insert.rows(rows).push("ON CONFLICT DO NOTHING").defer(self);
    }

    /// Each is a send-only connection, with the reason.
    pub(crate) fn close_connections(&self, closed: &[(Key<Agent>, Cursor, &str)]) {
        sql("UPDATE connections SET node = NULL, disconnected_at = ?, disconnect_reason = column3
             FROM (")
        .bind(Timestamp::now())
        .rows(closed.iter().map(|(agent, id, reason)| values![*agent, *id, *reason]))
        .push(") AS closed WHERE agent = column1 AND id = column2 AND disconnected_at IS NULL")
        .defer(self);
    }

    pub(crate) fn trim_connections(&self, agent: Key<Agent>) {
        sql("DELETE FROM connections WHERE agent = ? AND node IS NULL
            AND id < (SELECT id FROM connections WHERE agent = ? ORDER BY id DESC LIMIT 1 OFFSET ?)
            AND id NOT IN (SELECT MAX(id) FROM connections WHERE agent = ?
                GROUP BY credential, address ORDER BY 1 DESC LIMIT ?)")
        .bind_all(values![agent, agent, KEPT - 1, agent, KEPT])
        .defer(self);
    }
}
