//! Each agent's latest connection.

use std::collections::HashMap;

use crate::{
    base::{Result, Timestamp},
    model::{Agent, Key, Opened, Presence},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

/// How many of a dead node's agents go offline in one transaction.
const STEP: i64 = 1000;

impl Db {
    /// By the agent's key.
    pub(crate) async fn presences(
        &mut self,
        agents: Vec<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Presence>> {
        let query = sql("SELECT agent, turn, node, instance, displaced, cloned_at FROM presence");
        let read = |row: &mut Row| {
            let agent = row.take()?;
            let presence = Presence {
                turn: row.take()?,
                node: row.take()?,
                instance: row.take()?,
                displaced: row.take()?,
                cloned_at: row.take()?,
            };
            Ok((agent, presence))
        };
        Ok(query.push("WHERE agent").among(agents).all(self, read).await?.into_iter().collect())
    }

    /// Some of the agents that are online at `node`.
    pub(crate) async fn agents_at(&mut self, node: &str) -> Result<Vec<Key<Agent>>> {
        let query = sql("SELECT agent FROM presence WHERE node = ? LIMIT ?").bind(node).bind(STEP);
        query.all(self, Row::take).await
    }
}

impl Tx {
    /// At most one for each agent.
    pub(crate) async fn put_presences(&mut self, rows: Vec<(Opened<'_>, Presence)>) -> Result<()> {
        if self.store.is_shared() && !rows.is_empty() {
            // A node that was given up for dead must be watched again before it has agents.
            self.beat().await?;
        }
        let now = Timestamp::now();
        let rows = rows.into_iter().map(|(opened, presence)| {
            values![
                opened.agent,
                presence.turn,
                presence.node,
                presence.instance,
                opened.credential_id,
                opened.address.map(|address| address.to_string()),
                Json(opened.info),
                now,
                presence.displaced,
                presence.cloned_at,
            ]
        });
        sql("INSERT INTO presence (agent, turn, node, instance, credential, address, info,
                connected_at, displaced, cloned_at) VALUES")
        .list(rows)
        .push(
            "ON CONFLICT (agent) DO UPDATE SET turn = excluded.turn, node = excluded.node,
                instance = excluded.instance, credential = excluded.credential,
                address = excluded.address, info = excluded.info,
                connected_at = excluded.connected_at, displaced = excluded.displaced,
                cloned_at = excluded.cloned_at, disconnected_at = NULL, disconnect_reason = NULL",
        )
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn close_presences(
        &mut self,
        agents: &[Key<Agent>],
        reason: &str,
    ) -> Result<()> {
        sql("UPDATE presence SET node = NULL, disconnected_at = ?, disconnect_reason = ? WHERE agent")
            .bind_all(values![Timestamp::now(), reason])
            .among(agents.iter().copied())
            .run(self)
            .await
            .map(drop)
    }
}
