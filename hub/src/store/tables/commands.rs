//! Commands, as their senders make and read them.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use super::{
    agents::{NAMED, Named, from_named, in_place, lifetime},
    forgotten::{AGENT_NAMES, join_agent},
    matching::command_in,
    periods::during,
};
use crate::{
    base::{Result, Timestamp, Window},
    model::{
        Accepted, Agent, Backlog, Brief, Command, CommandFilter, CommandState, Key, Payload,
        Project, Reach, Recipient, metadata,
    },
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::values,
    },
};

/// The arguments of the command `c`.
pub(super) const ARGS: &str =
    "COALESCE((SELECT s.args FROM shared_args s WHERE s.digest = c.shared_args), c.args)";
/// What showing a command takes, roughly.
pub(super) const SIZE: &str = "CAST(COALESCE(shared_bytes, length(args))
    + COALESCE(length(result), 0) + COALESCE(length(error), 0) AS BIGINT)";
/// The `due_at` of a held command: it is open, and its TTL has not started.
const NEVER: i64 = i64::MAX;
/// What a command with shared arguments has as its own.
const NO_ARGS: &[u8] = &[0xc1];

/// The name of the key, or the email address of the person, whose id is in the column `sent_by`.
pub(super) const SENDER_NAME: &str = "COALESCE((SELECT name FROM api_keys WHERE id = sent_by),
    (SELECT email FROM users WHERE id = sent_by))";

fn select() -> Sql {
    sql(format!(
        "SELECT c.key, c.id, {AGENT_NAMES}, c.batch, c.name, {ARGS}, c.state, c.result, c.error,
            c.attempts, c.retry, c.cancel_asked, c.timeout_ms, c.created_at, c.expires_at, c.sent_at,
            c.started_at, c.finished_at, c.sent_by, {SENDER_NAME}, c.metadata,
            (SELECT progress FROM output_logs WHERE command = c.id)
         FROM commands c {}",
 join_agent("c.agent")
    ))
}

/// Commands' keys and fingerprints, by their agents and idempotency keys.
pub(crate) type ByIdempotencyKey = HashMap<(Key<Agent>, String), (Key<Command>, Option<Vec<u8>>)>;

/// The open commands of the agent `a`. Asking for an order keeps PostgreSQL on the agent's index.
/// While its statistics say that none is open, it would as soon go through all agents' ones.
pub(super) const OPEN: &str = "FROM (SELECT COALESCE(shared_bytes, length(args)) AS bytes
    FROM commands WHERE agent = a.key AND due_at IS NOT NULL ORDER BY key) AS backlog";

fn command(row: &mut Row) -> Result<Command> {
    Ok(Command {
        key: row.take()?,
        id: row.take()?,
        agent_id: row.take()?,
        agent_name: row.take()?,
        batch: row.take()?,
        name: row.take()?,
        args: Payload(row.take()?),
        state: row.word()?,
        result: row.take::<Option<_>>()?.map(Payload),
        error: row.take()?,
        attempts: row.take()?,
        retry: row.take()?,
        cancel_requested: row.take()?,
        timeout: milliseconds(row)?,
        created_at: row.take()?,
        expires_at: row.take()?,
        sent_at: row.take()?,
        started_at: row.take()?,
        finished_at: row.take()?,
        sent_by: row.take()?,
        sent_by_name: row.take()?,
        metadata: row.json()?,
        progress: row.json()?,
    })
}

/// For a command that waits. A job that is held has no agent, and its batch keeps its time.
pub(super) fn due_at(command: &Brief) -> Option<Timestamp> {
    match command.state {
        CommandState::Held if command.is_job() => None,
        CommandState::Held => Some(Timestamp::from_unix_ms(NEVER)),
        _ => Some(command.expires_at),
    }
}

pub(super) fn milliseconds(row: &mut Row) -> Result<Duration> {
    Ok(Duration::from_millis(row.take::<i64>()?.unsigned_abs()))
}

impl Db {
    pub(crate) async fn command(
        &self,
        project: Key<Project>,
        id: &str,
        reach: &Reach,
    ) -> Result<Option<Command>> {
        let query = select().push("WHERE c.id = ? AND c.project = ?").bind(id).bind(project);
        command_in(query, reach).optional(self, command).await
    }

    /// Newest first.
    pub(crate) async fn commands_by_key(&self, keys: Vec<Key<Command>>) -> Result<Vec<Command>> {
        let query = select().push("WHERE c.key").among(keys).push("ORDER BY c.key DESC");
        query.all(self, command).await
    }

    /// The keys and sizes of the matching commands, newest first.
    pub(crate) async fn command_sizes(
        &self,
        project: Key<Project>,
        filter: &CommandFilter,
        reach: &Reach,
        window: Window,
    ) -> Result<Vec<(Key<Command>, i64)>> {
        let keys = self.keys_during(("commands", "created_at"), filter.period).await?;
        // The `+ 0` and the `|| ''` keep the planner on the narrowest index.
        let is_narrow = filter.agent.is_some() || filter.batch.is_some();
        let sender = filter
            .senders
            .as_deref()
            .and_then(|ids| ids.first().filter(|_| ids.len() == 1 && !is_narrow));
        let narrower = is_narrow || sender.is_some();
        let unended = match filter.state.filter(|_| filter.batch.is_some()) {
            Some(CommandState::Held | CommandState::Sent) => {
                "AND finished_at IS NULL AND passed_over = 0"
            }
            Some(CommandState::Queued) => "AND finished_at IS NULL",
            _ => "",
        };
        let mut query = sql(format!("SELECT key, {SIZE} FROM commands c WHERE"))
            .push(if narrower { "project + 0 = ?" } else { "project = ?" })
            .bind(project)
            .filter("AND agent = ?", filter.agent)
            .filter("AND batch = ?", filter.batch.as_ref())
            .filter("AND state = ?", filter.state.map(CommandState::as_str))
            .push(unended)
            .filter("AND sent_by = ?", sender);
        if let Some(senders) = &filter.senders {
            query = query.push("AND sent_by || ''").among(senders);
        }
        command_in(during(query, "created_at", filter.period), reach)
            .push("AND key BETWEEN ? AND ? ORDER BY key DESC LIMIT ?")
            .bind_all(values![
                *keys.start(),
                (window.below().0 - 1).min(*keys.end()),
                window.fetch()
            ])
            .all(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    /// When a batch's first command was made, and the fingerprint of its request.
    pub(crate) async fn batch_start(
        &self,
        batch: &str,
    ) -> Result<Option<(Timestamp, Option<Vec<u8>>)>> {
        sql("SELECT created_at, fingerprint FROM commands WHERE batch = ? ORDER BY key LIMIT 1")
            .bind(batch)
            .optional(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    pub(crate) async fn commands_by_idempotency_key(
        &self,
        keys: Vec<(Key<Agent>, &str)>,
    ) -> Result<ByIdempotencyKey> {
        let read = |row: &mut Row| Ok(((row.take()?, row.take()?), (row.take()?, row.take()?)));
        let rows = sql("SELECT agent, idempotency_key, key, fingerprint FROM (")
            .rows(keys.into_iter().map(|(agent, key)| values![agent, key]))
            .push(
                ") AS wanted CROSS JOIN commands WHERE key =
                (SELECT key FROM commands WHERE agent = column1 AND idempotency_key = column2)",
            )
            .all(self, read);
        Ok(rows.await?.into_iter().collect())
    }

    /// In the order of `named`.
    pub(crate) async fn backlogs(&self, named: &[Named<'_>]) -> Result<Vec<Option<Backlog>>> {
        let query =
            from_named(sql(format!("SELECT column1, a.key, (SELECT COUNT(*) {OPEN})")), named);
        let query = query.push("CROSS JOIN agents a WHERE a.key =").push(NAMED);
        let read =
            |row: &mut Row| Ok((row.take()?, Backlog { agent: row.take()?, open: row.take()? }));
        let rows = query.all(self, read).await?;
        Ok(in_place(rows, named.len()))
    }

    pub(crate) async fn recipients(
        &self,
        agents: BTreeSet<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Recipient>> {
        let now = Timestamp::now();
        let read = |row: &mut Row| {
            let key = row.take()?;
            let recipient = Recipient {
                id: row.take()?,
                name: row.take()?,
                status: lifetime(row)?.status(now),
                policy: row.json()?,
                labels: row.json()?,
                open: row.take()?,
                open_bytes: row.take()?,
            };
            Ok((key, recipient))
        };
        let query = sql(format!(
            "SELECT a.key, a.id, a.name, a.expires_at, a.frozen_at, a.revoked_at, a.policy, a.labels,
                (SELECT COUNT(*) {OPEN}), (SELECT CAST(COALESCE(SUM(bytes), 0) AS BIGINT) {OPEN})
             FROM agents a WHERE a.key"
        ));
        Ok(query.among(agents).all(self, read).await?.into_iter().collect())
    }
}

impl Tx {
    /// It and those after it stay free until the commit.
    pub(crate) async fn next_command_key(&self) -> Result<Key<Command>> {
        self.next_key("commands").await.map(Key::new)
    }

    pub(crate) fn add_commands(&self, commands: &[Accepted<'_>]) {
        let now = Timestamp::now();
        let shared: HashMap<_, _> = commands
            .iter()
            .filter_map(|it| Some((it.order.shared_args?, &it.order.args)))
            .collect();
        sql("INSERT INTO shared_args (digest, args)")
            .rows(shared.into_iter().map(|(digest, args)| values![&digest[..], args.as_bytes()]))
            .push("ON CONFLICT DO NOTHING")
            .defer(self);
        let rows = commands.iter().map(|Accepted { brief: command, order, instance }| {
            let (state, sent_at, due_at) = match instance {
                Some(_) => (CommandState::Sent, Some(now), Some(now + order.timeout)),
                None => (command.state, None, due_at(command)),
            };
            values![
                command.key,
                &command.id,
                command.project,
                command.agent,
                order.batch_id(),
                order.idempotency_key.as_ref(),
                order.fingerprint.as_deref(),
                &command.name,
                order.timeout.as_millis() as i64,
                command.retry,
                state.as_str(),
                i64::from(instance.is_some()),
                *instance,
                false,
                command.created_at,
                command.expires_at,
                sent_at,
                due_at,
                order.shared_args.map_or(order.args.as_bytes(), |_| NO_ARGS),
                order.shared_args.map(Vec::from),
                order.shared_args.map(|_| command.args_bytes),
                &order.sender.id,
                metadata::text(&order.metadata),
            ]
        });
        sql("INSERT INTO commands (key, id, project, agent, batch, idempotency_key, fingerprint, name,
                timeout_ms, retry, state, attempts, instance, cancel_asked, created_at, expires_at,
                sent_at, due_at, args, shared_args, shared_bytes, sent_by, metadata)")
        .rows(rows)
        .defer(self);
        let metadata = commands.iter().filter_map(|it| metadata::text(&it.order.metadata));
        self.count_command_bytes(metadata.map(|text| text.len() as i64).sum());
    }
}
