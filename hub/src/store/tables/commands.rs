//! Commands, as their senders make and read them.

use std::{collections::HashMap, time::Duration};

use crate::{
    base::{Error, Result, Timestamp, Window},
    model::{Agent, Command, CommandFilter, CommandState, Key, Payload, Project},
    store::{
        Db, Tx,
        row::{Column, Row},
        sql::sql,
        value::values,
    },
};

/// How many old commands one transaction deletes.
const STEP: i64 = 128;

const SELECT: &str = "SELECT c.key, c.id, a.id, a.name, c.batch, c.name, c.args, c.state, c.result,
    c.error, c.attempts, c.retry, c.cancel_asked, c.timeout_ms, c.created_at, c.expires_at,
    c.sent_at, c.finished_at FROM commands c JOIN agents a ON a.key = c.agent";

fn command(row: &mut Row) -> Result<Command> {
    Ok(Command {
        key: row.take()?,
        id: row.take()?,
        agent_id: row.take()?,
        agent_name: row.take()?,
        batch: row.take()?,
        name: row.take()?,
        args: Payload(row.take()?),
        state: row.take()?,
        result: row.take::<Option<_>>()?.map(Payload),
        error: row.take()?,
        attempts: row.take()?,
        retry: row.take()?,
        cancel_requested: row.take()?,
        timeout: milliseconds(row)?,
        created_at: row.take()?,
        expires_at: row.take()?,
        sent_at: row.take()?,
        finished_at: row.take()?,
    })
}

pub(super) fn milliseconds(row: &mut Row) -> Result<Duration> {
    Ok(Duration::from_millis(row.take::<i64>()?.unsigned_abs()))
}

impl Column for CommandState {
    fn read(row: &Row) -> Result<Option<Self>> {
        let parse = |text: String| serde_json::from_value(text.into()).map_err(Error::unavailable);
        String::read(row)?.map(parse).transpose()
    }
}

impl Db {
    pub(crate) async fn command(
        &mut self,
        project: Key<Project>,
        id: &str,
    ) -> Result<Option<Command>> {
        let query = sql(SELECT).push("WHERE c.id = ? AND c.project = ?").bind(id).bind(project);
        query.optional(self, command).await
    }

    /// `keys` and the answer run newest first.
    pub(crate) async fn commands_by_key(
        &mut self,
        keys: Vec<Key<Command>>,
    ) -> Result<Vec<Command>> {
        let query = sql(SELECT).push("WHERE c.key").among(keys).push("ORDER BY c.key DESC");
        query.all(self, command).await
    }

    /// The keys and sizes of the matching commands, newest first.
    pub(crate) async fn command_sizes(
        &mut self,
        project: Key<Project>,
        filter: &CommandFilter,
        window: Window,
    ) -> Result<Vec<(Key<Command>, i64)>> {
        // The `+ 0` keeps the planner on the narrower index.
        let narrower = filter.agent.is_some() || filter.batch.is_some();
        sql("SELECT key, CAST(length(args) + COALESCE(length(result), 0)
                + COALESCE(length(error), 0) AS BIGINT) FROM commands WHERE")
        .push(if narrower { "project + 0 = ?" } else { "project = ?" })
        .bind(project)
        .filter("AND agent = ?", filter.agent)
        .filter("AND batch = ?", filter.batch.as_ref())
        .filter("AND state = ?", filter.state.map(CommandState::as_str))
        .push("AND key < ? ORDER BY key DESC LIMIT ?")
        .bind_all(values![window.below(), window.fetch()])
        .all(self, |row| Ok((row.take()?, row.take()?)))
        .await
    }

    /// When a batch's first command was made, and the fingerprint of its request.
    pub(crate) async fn batch_start(
        &mut self,
        batch: &str,
    ) -> Result<Option<(Timestamp, Option<Vec<u8>>)>> {
        sql("SELECT created_at, fingerprint FROM commands WHERE batch = ? ORDER BY key LIMIT 1")
            .bind(batch)
            .optional(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    /// By the agent's key: its command with this idempotency key, and that one's fingerprint.
    pub(crate) async fn commands_with_key(
        &mut self,
        idempotency_key: &str,
        agents: &[Key<Agent>],
    ) -> Result<HashMap<Key<Agent>, (Key<Command>, Option<Vec<u8>>)>> {
        let query =
            sql("SELECT agent, key, fingerprint FROM commands WHERE idempotency_key = ? AND agent");
        let query = query.bind(idempotency_key).among(agents.iter().copied());
        let rows = query.all(self, |row| Ok((row.take()?, (row.take()?, row.take()?)))).await?;
        Ok(rows.into_iter().collect())
    }

    /// By the agent's key: how many open commands it has, and the bytes of their arguments.
    pub(crate) async fn backlogs(
        &mut self,
        agents: &[Key<Agent>],
    ) -> Result<HashMap<Key<Agent>, (i64, i64)>> {
        let query = sql("SELECT agent, COUNT(*), CAST(SUM(length(args)) AS BIGINT) FROM commands
                         WHERE due_at IS NOT NULL AND agent");
        let query = query.among(agents.iter().copied()).push("GROUP BY agent");
        let rows = query.all(self, |row| Ok((row.take()?, (row.take()?, row.take()?)))).await?;
        Ok(rows.into_iter().collect())
    }

    /// The keys of some of them.
    pub(crate) async fn commands_ended_before(
        &mut self,
        time: Timestamp,
    ) -> Result<Vec<Key<Command>>> {
        let query =
            sql("SELECT key FROM commands WHERE finished_at < ? ORDER BY finished_at LIMIT ?");
        query.bind(time).bind(STEP).all(self, Row::take).await
    }
}

impl Tx {
    /// Each comes with its agent's key, and is given its own.
    pub(crate) async fn add_commands(
        &mut self,
        project: Key<Project>,
        idempotency_key: Option<&str>,
        fingerprint: Option<&[u8]>,
        commands: Vec<(Key<Agent>, &mut Command)>,
    ) -> Result<()> {
        if commands.is_empty() {
            return Ok(());
        }
        let keys = self.next_key("commands").await?..;
        let rows = keys.zip(commands).map(|(key, (agent, command))| {
            command.key = Key::new(key);
            values![
                key,
                &command.id,
                project,
                agent,
                command.batch.as_ref(),
                idempotency_key,
                fingerprint,
                &command.name,
                command.timeout.as_millis() as i64,
                command.retry,
                command.state.as_str(),
                command.attempts,
                command.cancel_requested,
                command.created_at,
                command.expires_at,
                command.expires_at,
                command.args.as_bytes(),
            ]
        });
        sql("INSERT INTO commands (key, id, project, agent, batch, idempotency_key, fingerprint, name,
                timeout_ms, retry, state, attempts, cancel_asked, created_at, expires_at, due_at, args)
             VALUES")
        .list(rows)
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn delete_commands(&mut self, keys: Vec<Key<Command>>) -> Result<()> {
        sql("DELETE FROM commands WHERE key").among(keys).run(self).await.map(drop)
    }
}
