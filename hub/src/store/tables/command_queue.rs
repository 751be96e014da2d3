//! Commands, as they move from one state to the next. One is open while it has a `due_at`.

use std::collections::{HashMap, HashSet};

use super::{
    commands::{ARGS, OPEN, due_at, milliseconds},
    matching::command_in,
};
use crate::{
    base::{Result, Timestamp},
    model::{Agent, Brief, Command, End, InBatch, Key, Outgoing, Project, Reach},
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::values,
    },
};

/// A leaked key's commands read as cancelled before they are.
/// The batch comes as one number: its key, and three bits that say what it is.
pub(super) const COLUMNS: &str =
    "SELECT c.key, c.id, c.project, c.agent, c.name, c.state, c.attempts,
    c.instance, c.started_at, c.retry,
    c.cancel_asked + (SELECT COUNT(*) FROM leaked_keys WHERE leaked_keys.id = c.sent_by),
    COALESCE(c.shared_bytes, length(c.args)),
    c.created_at, c.expires_at, c.passed_over,
    (SELECT b.key * 8 + CASE WHEN b.rollout IS NULL THEN 0 ELSE 4 END + b.is_job * 2
        + CASE WHEN b.state = 'running' THEN 1 ELSE 0 END FROM batches b WHERE b.id = c.batch)";

fn select() -> Sql {
    sql(COLUMNS).push("FROM commands c")
}

pub(super) fn brief(row: &mut Row) -> Result<Brief> {
    Ok(Brief {
        key: row.take()?,
        id: row.take()?,
        project: row.take()?,
        agent: row.take()?,
        name: row.take()?,
        state: row.word()?,
        attempts: row.take()?,
        instance: row.take()?,
        started: row.take::<Option<Timestamp>>()?.is_some(),
        retry: row.take()?,
        cancel_requested: row.take()?,
        args_bytes: row.take()?,
        created_at: row.take()?,
        expires_at: row.take()?,
        passed_over: row.take()?,
        batch: row.take::<Option<i64>>()?.map(|bits| InBatch {
            key: Key::new(bits >> 3),
            is_rollout: bits & 4 != 0,
            is_job: bits & 2 != 0,
            is_running: bits & 1 != 0,
        }),
    })
}

impl Db {
    /// How many commands are queued, and how many are sent, in the whole hub.
    pub(crate) async fn count_open_commands(&self) -> Result<(i64, i64)> {
        let query = sql("SELECT COUNT(CASE WHEN state = 'queued' THEN 1 END),
            COUNT(CASE WHEN state = 'sent' THEN 1 END) FROM commands WHERE due_at IS NOT NULL");
        Ok(query.optional(self, |row| Ok((row.take()?, row.take()?))).await?.unwrap_or_default())
    }

    pub(crate) async fn briefs_by_id(&self, ids: Vec<&str>) -> Result<Vec<Brief>> {
        select().push("WHERE id").among(ids).all(self, brief).await
    }

    pub(crate) async fn brief(
        &self,
        project: Key<Project>,
        id: &str,
        reach: &Reach,
    ) -> Result<Option<Brief>> {
        let query = select().push("WHERE c.id = ? AND c.project = ?").bind(id).bind(project);
        command_in(query, reach).optional(self, brief).await
    }

    /// The oldest `most` open commands of each of `agents` that are not held, oldest first.
    pub(crate) async fn open_commands(
        &self,
        agents: Vec<Key<Agent>>,
        most: usize,
    ) -> Result<HashMap<Key<Agent>, Vec<Brief>>> {
        let query = sql(COLUMNS).push("FROM (").rows(agents.into_iter().map(|it| values![it]));
        let oldest =
            "FROM commands WHERE agent = column1 AND due_at IS NOT NULL AND state <> 'held'
            ORDER BY key LIMIT ?";
        let query = query.push(&match self.is_postgres() {
            true => format!(") AS wanted CROSS JOIN LATERAL (SELECT * {oldest}) AS c"),
            false => {
                format!(") AS wanted CROSS JOIN commands c WHERE c.key IN (SELECT key {oldest})")
            }
        });
        let mut rows = query.bind(most as i64).all(self, brief).await?;
        rows.sort_unstable_by_key(|command| command.key);
        let mut open: HashMap<_, Vec<_>> = HashMap::new();
        rows.into_iter().for_each(|command| open.entry(command.agent).or_default().push(command));
        Ok(open)
    }

    /// At most `most` of the open commands of `agents`.
    pub(crate) async fn some_open_commands(
        &self,
        agents: &[Key<Agent>],
        most: usize,
    ) -> Result<Vec<Brief>> {
        let query =
            select().push("WHERE due_at IS NOT NULL AND agent").among(agents.iter().copied());
        query.push("ORDER BY agent, key LIMIT ?").bind(most as i64).all(self, brief).await
    }

    /// At most `most` of the revoked agents whose commands have yet to be ended.
    pub(crate) async fn abandoned_queues(&self, most: usize) -> Result<Vec<Key<Agent>>> {
        let query = sql("SELECT agent FROM abandoned_queues ORDER BY agent LIMIT ?");
        query.bind(most as i64).all(self, Row::take).await
    }

    /// Those of `agents`, or of all, that have an open command.
    pub(crate) async fn agents_with_commands(
        &self,
        agents: Option<Vec<Key<Agent>>>,
    ) -> Result<HashSet<Key<Agent>>> {
        let mut query = sql("SELECT DISTINCT agent FROM commands WHERE due_at IS NOT NULL");
        if let Some(agents) = agents {
            query = query.push("AND agent").among(agents);
        }
        Ok(query.push("ORDER BY agent").all(self, Row::take).await?.into_iter().collect())
    }

    /// At most `most` of those whose time is up: queued ones by `now`, and sent ones by `sent_by`.
    pub(crate) async fn overdue_commands(
        &self,
        now: Timestamp,
        sent_by: Timestamp,
        most: usize,
    ) -> Result<Vec<Brief>> {
        let doubted = Timestamp::in_doubt().unwrap_or_default();
        select()
            .push("WHERE due_at <= ? AND (state = 'queued' OR due_at <= ?)")
            .push("AND (due_at < ? OR due_at >= ?) ORDER BY due_at LIMIT ?")
            .bind_all(values![now, sent_by, doubted.start, doubted.end, most as i64])
            .all(self, brief)
            .await
    }

    /// By the command's key.
    pub(crate) async fn outgoing(
        &self,
        keys: Vec<Key<Command>>,
    ) -> Result<HashMap<Key<Command>, Outgoing>> {
        let query =
            sql(format!("SELECT key, id, name, {ARGS}, timeout_ms FROM commands c WHERE key"));
        let read = |row: &mut Row| {
            let (key, id, name, args) = (row.take()?, row.take()?, row.take()?, row.take()?);
            Ok((key, Outgoing { id, name, args, timeout: milliseconds(row)? }))
        };
        Ok(query.among(keys).all(self, read).await?.into_iter().collect())
    }
}

impl Tx {
    /// Gives each command to the instance that made its agent's latest connection.
    pub(crate) fn mark_sent(&self, commands: &[&Brief]) {
        let now = Timestamp::now();
        sql("UPDATE commands SET state = 'sent', attempts = attempts + 1, sent_at = ?,
                instance = (SELECT instance FROM presence WHERE presence.agent = commands.agent),
                started_at = NULL, due_at = timeout_ms + ? WHERE key")
        .bind_all(values![now, now])
        .among(commands.iter().map(|command| command.key))
        .defer(self);
    }

    /// Their time-outs count from here.
    pub(crate) fn mark_started(&self, keys: Vec<Key<Command>>) {
        let now = Timestamp::now();
        let update = sql("UPDATE commands SET started_at = ?, due_at = timeout_ms + ? WHERE key");
        update.bind_all(values![now, now]).among(keys).defer(self);
    }

    /// Each keeps its instance, whose result would still be true.
    pub(crate) fn take_back(&self, commands: &[Brief]) {
        sql("UPDATE commands SET state = column2, attempts = column3, due_at = column4,
                passed_over = 0, started_at = NULL,
                sent_at = CASE WHEN column3 > 0 THEN sent_at END FROM (")
        .rows(commands.iter().map(|it| values![it.key, it.state.as_str(), it.attempts, due_at(it)]))
        .push(") AS waiting WHERE key = column1")
        .defer(self);
    }

    pub(crate) fn hold_until_expiry(&self, keys: Vec<Key<Command>>) {
        sql("UPDATE commands SET due_at = expires_at WHERE key").among(keys).defer(self);
    }

    /// Notes those of `agents` that have open commands.
    pub(crate) fn abandon_queues(&self, agents: &[Key<Agent>]) {
        sql("INSERT INTO abandoned_queues (agent) SELECT key FROM agents a WHERE key")
            .among(agents.iter().copied())
            .push(&format!("AND (SELECT 1 {OPEN} LIMIT 1) IS NOT NULL ON CONFLICT DO NOTHING"))
            .defer(self);
    }

    /// Forgets those of `agents` that have none left.
    pub(crate) fn forget_empty_queues(&self, agents: &[Key<Agent>]) {
        sql("DELETE FROM abandoned_queues WHERE agent IN (SELECT key FROM agents a WHERE key")
            .among(agents.iter().copied())
            .push(&format!("AND (SELECT 1 {OPEN} LIMIT 1) IS NULL)"))
            .defer(self);
    }

    pub(crate) fn request_cancel(&self, commands: &[Brief]) {
        let update = sql("UPDATE commands SET cancel_asked = 1 WHERE key");
        update.among(commands.iter().map(|command| command.key)).defer(self);
    }

    pub(crate) fn end_commands(&self, ends: &[End<'_>]) {
        let rows = ends.iter().map(|end| {
            values![end.command.key, end.state.as_str(), end.error, end.result, end.started_at_once]
        });
        sql(
            "UPDATE commands SET state = ends.column2, error = ends.column3, result = ends.column4,
                started_at = COALESCE(started_at, CASE WHEN ends.column5 = 1 THEN sent_at END),
                finished_at = ?, due_at = NULL FROM (",
        )
        .bind(Timestamp::now())
        .rows(rows)
        .push(") AS ends WHERE key = ends.column1")
        .defer(self);
    }
}
