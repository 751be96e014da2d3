//! Commands, as they move from one state to the next. One is open while it has a `due_at`.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use super::commands::milliseconds;
use crate::{
    base::{Result, Timestamp},
    model::{Agent, Command, End, Key, Outgoing, Progress},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// How many overdue commands one transaction ends.
const STEP: i64 = 256;

const SELECT: &str = "SELECT key, id, project, agent, name, state, attempts, instance, retry,
    cancel_asked, CAST(length(args) AS BIGINT), created_at, expires_at FROM commands";

fn progress(row: &mut Row) -> Result<Progress> {
    Ok(Progress {
        key: row.take()?,
        id: row.take()?,
        project: row.take()?,
        agent: row.take()?,
        name: row.take()?,
        state: row.take()?,
        attempts: row.take()?,
        instance: row.take()?,
        retry: row.take()?,
        cancel_requested: row.take()?,
        args_bytes: row.take()?,
        created_at: row.take()?,
        expires_at: row.take()?,
    })
}

impl Db {
    /// How many commands are queued, and how many are sent, in the whole hub.
    pub(crate) async fn count_open_commands(&mut self) -> Result<(i64, i64)> {
        let query = sql("SELECT COUNT(CASE WHEN state = 'queued' THEN 1 END),
            COUNT(CASE WHEN state = 'sent' THEN 1 END) FROM commands WHERE due_at IS NOT NULL");
        Ok(query.optional(self, |row| Ok((row.take()?, row.take()?))).await?.unwrap_or_default())
    }

    pub(crate) async fn progress_by_id(&mut self, ids: Vec<&str>) -> Result<Vec<Progress>> {
        sql(SELECT).push("WHERE id").among(ids).all(self, progress).await
    }

    /// Each agent's come oldest first.
    pub(crate) async fn open_commands(&mut self, agents: &[Key<Agent>]) -> Result<Vec<Progress>> {
        let query =
            sql(SELECT).push("WHERE due_at IS NOT NULL AND agent").among(agents.iter().copied());
        query.push("ORDER BY agent, key").all(self, progress).await
    }

    /// Those of `agents`, or of all, that have an open command.
    pub(crate) async fn agents_with_commands(
        &mut self,
        agents: Option<Vec<Key<Agent>>>,
    ) -> Result<HashSet<Key<Agent>>> {
        let mut query = sql("SELECT DISTINCT agent FROM commands WHERE due_at IS NOT NULL");
        if let Some(agents) = agents {
            query = query.push("AND agent").among(agents);
        }
        Ok(query.all(self, Row::take).await?.into_iter().collect())
    }

    /// Some of those whose time is up. One that was sent gets `slack` more.
    pub(crate) async fn overdue_commands(
        &mut self,
        now: Timestamp,
        slack: Duration,
    ) -> Result<Vec<Progress>> {
        sql(SELECT)
            .push("WHERE due_at <= ? AND (state = 'queued' OR due_at <= ?) ORDER BY due_at LIMIT ?")
            .bind_all(values![now, now - slack, STEP])
            .all(self, progress)
            .await
    }

    /// By the command's key.
    pub(crate) async fn outgoing(
        &mut self,
        keys: Vec<Key<Command>>,
    ) -> Result<HashMap<Key<Command>, Outgoing>> {
        let query = sql("SELECT key, id, name, args, timeout_ms FROM commands WHERE key");
        let read = |row: &mut Row| {
            let (key, id, name, args) = (row.take()?, row.take()?, row.take()?, row.take()?);
            Ok((key, Outgoing { id, name, args, timeout: milliseconds(row)? }))
        };
        Ok(query.among(keys).all(self, read).await?.into_iter().collect())
    }
}

impl Tx {
    /// Gives each command to the instance that made its agent's latest connection.
    pub(crate) async fn mark_sent(&mut self, keys: Vec<Key<Command>>) -> Result<()> {
        let now = Timestamp::now();
        sql("UPDATE commands SET state = 'sent', attempts = attempts + 1, sent_at = ?,
                instance = (SELECT instance FROM presence WHERE presence.agent = commands.agent),
                due_at = timeout_ms + ? WHERE key")
        .bind_all(values![now, now])
        .among(keys)
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn hold_until_expiry(&mut self, keys: Vec<Key<Command>>) -> Result<()> {
        sql("UPDATE commands SET due_at = expires_at WHERE key")
            .among(keys)
            .run(self)
            .await
            .map(drop)
    }

    pub(crate) async fn request_cancel(&mut self, key: Key<Command>) -> Result<()> {
        sql("UPDATE commands SET cancel_asked = 1 WHERE key = ?")
            .bind(key)
            .run(self)
            .await
            .map(drop)
    }

    pub(crate) async fn end_commands(&mut self, ends: &[End<'_>]) -> Result<()> {
        let rows = ends
            .iter()
            .map(|end| values![end.command.key, end.state.as_str(), end.error, end.result]);
        sql("UPDATE commands SET state = ends.column2, error = ends.column3, result = ends.column4,
                finished_at = ?, due_at = NULL FROM (VALUES")
        .bind(Timestamp::now())
        .list(rows)
        .push(") AS ends WHERE key = ends.column1")
        .run(self)
        .await
        .map(drop)
    }
}
