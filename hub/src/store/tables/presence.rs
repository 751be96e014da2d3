//! Each agent's latest connection.

use std::collections::{BTreeMap, HashMap};

use crate::{
    base::{Result, Timestamp},
    model::{Agent, Key, Opened, Presence, connection::began_at},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

impl Db {
    /// By the agent's key.
    pub(crate) async fn presences(
        &self,
        agents: Vec<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Presence>> {
        let query =
            sql("SELECT agent, turn, node, instance, CASE WHEN dial_turn = turn THEN dial END,
            displaced, cloned_at, credential, address, shared_at FROM presence");
        let read = |row: &mut Row| {
            let agent = row.take()?;
            let presence = Presence {
                turn: row.take()?,
                node: row.take()?,
                instance: row.take()?,
                dial: row.take()?,
                displaced: row.take()?,
                cloned_at: row.take()?,
                credential: row.take()?,
                address: row.take()?,
                shared_at: row.take()?,
            };
            Ok((agent, presence))
        };
        Ok(query.push("WHERE agent").among(agents).all(self, read).await?.into_iter().collect())
    }

    /// At most `most` of the agents that are online at `node`.
    pub(crate) async fn agents_at(&self, node: &str, most: usize) -> Result<Vec<Key<Agent>>> {
        let query =
            sql("SELECT agent FROM presence WHERE node = ? LIMIT ?").bind(node).bind(most as i64);
        query.all(self, Row::take).await
    }
}

impl Tx {
    /// At most one for each agent.
    pub(crate) fn put_presences(&self, rows: Vec<(Opened<'_>, Presence)>) {
        if self.is_postgres() && !rows.is_empty() {
            // A node that was given up for dead must be watched again before it has agents.
            self.beat();
        }
        let rows = rows.into_iter().map(|(opened, presence)| {
            values![
                opened.agent,
                presence.turn,
                presence.node,
                presence.instance,
                opened.origin.credential,
                opened.origin.address,
                Json(opened.info),
                began_at(opened.origin.id),
                presence.displaced,
                presence.cloned_at,
                presence.dial,
                presence.turn,
                i64::from(opened.slots),
                opened.catalog.map(|id| id.0.to_vec()),
            ]
        });
        sql("INSERT INTO presence (agent, turn, node, instance, credential, address, info,
                connected_at, displaced, cloned_at, dial, dial_turn, slots, catalog)")
        .rows(rows)
        .push(
            "ON CONFLICT (agent) DO UPDATE SET turn = excluded.turn, node = excluded.node,
                instance = excluded.instance, credential = excluded.credential,
                address = excluded.address, info = excluded.info,
                connected_at = excluded.connected_at, displaced = excluded.displaced,
                cloned_at = excluded.cloned_at, dial = excluded.dial, dial_turn = excluded.dial_turn,
                slots = excluded.slots, catalog = excluded.catalog,
                disconnected_at = NULL, disconnect_reason = NULL",
        )
        .defer(self);
    }

    pub(crate) fn set_slots(&self, slots: HashMap<Key<Agent>, u8>) {
        sql("UPDATE presence SET slots = column2 FROM (")
            .rows(slots.into_iter().map(|(agent, slots)| values![agent, i64::from(slots)]))
            .push(") AS changed WHERE agent = column1")
            .defer(self);
    }

    pub(crate) fn note_shared_credential(&self, agent: Key<Agent>) {
        let update = sql("UPDATE presence SET shared_at = ? WHERE agent = ?");
        update.bind(Timestamp::now()).bind(agent).defer(self);
    }

    /// Each agent comes with the reason.
    pub(crate) fn close_presences(&self, agents: &BTreeMap<Key<Agent>, &str>) {
        sql("UPDATE presence SET node = NULL, disconnected_at = ?, disconnect_reason = column2
             FROM (")
        .bind(Timestamp::now())
        .rows(agents.iter().map(|(agent, reason)| values![*agent, *reason]))
        .push(") AS leaving WHERE agent = column1")
        .defer(self);
    }
}
