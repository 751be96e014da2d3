//! The commands of one batch, as its pacer and its readers see them.

use super::{
    command_queue::{COLUMNS, brief},
    matching::command_in,
};
use crate::{
    base::{Cursor, Result, Timestamp},
    model::{Agent, Batch, Brief, Command, CommandState, Key, Project, Reach},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// The start of the index `unended_commands_by_batch`.
const UNENDED: &str = "c.batch = ? AND c.finished_at IS NULL AND c.state = ?";
const IS_ONLINE: &str = "(SELECT COUNT(node) FROM presence WHERE agent = c.agent)";

/// A command that waits, as far as releasing it depends on it.
pub(crate) struct Waiting {
    pub(crate) key: Key<Command>,
    pub(crate) agent: Key<Agent>,
    pub(crate) is_online: bool,
}

impl Db {
    /// The oldest that are in `state`, and have not been passed over.
    pub(crate) async fn waiting_in(
        &self,
        batch: &Batch,
        state: CommandState,
        most: i64,
    ) -> Result<Vec<Waiting>> {
        sql(format!(
            "SELECT key, agent, {IS_ONLINE} FROM commands c WHERE {UNENDED} AND passed_over = 0
             ORDER BY passed_over, key LIMIT ?"
        ))
        .bind_all(values![&batch.id, state.as_str(), most])
        .all(self, |row| {
            Ok(Waiting { key: row.take()?, agent: row.take()?, is_online: row.take()? })
        })
        .await
    }

    /// At most `most` of those that are in `state`.
    pub(crate) async fn briefs_in(
        &self,
        batch: &Batch,
        state: CommandState,
        most: usize,
    ) -> Result<Vec<Brief>> {
        let query = sql(format!(
            "{COLUMNS} FROM commands c WHERE {UNENDED} ORDER BY passed_over, c.key LIMIT ?"
        ));
        query.bind_all(values![&batch.id, state.as_str(), most as i64]).all(self, brief).await
    }

    /// Those that are sent, from the key `from` on.
    pub(crate) async fn running_in(
        &self,
        batch: &Batch,
        from: i64,
        most: usize,
    ) -> Result<Vec<Brief>> {
        sql(format!(
            "{COLUMNS} FROM commands c WHERE {UNENDED} AND passed_over = 0 AND c.key >= ?
             ORDER BY passed_over, c.key LIMIT ?"
        ))
        .bind_all(values![&batch.id, CommandState::Sent.as_str(), from, most as i64])
        .all(self, brief)
        .await
    }

    /// How many of its commands have not been deleted.
    pub(crate) async fn count_commands_in(
        &self,
        project: Key<Project>,
        batch: &str,
    ) -> Result<i64> {
        let query = sql("SELECT COUNT(*) FROM commands WHERE batch = ? AND project + 0 = ?");
        query.bind(batch).bind(project).scalar(self).await
    }

    /// The keys and sizes of those that have ended since `after`, each with the place that follows it.
    pub(crate) async fn outcomes_in(
        &self,
        batch: &Batch,
        reach: &Reach,
        after: Cursor,
        most: usize,
    ) -> Result<Vec<(Cursor, Key<Command>, i64)>> {
        // The key of a deleted command may have been given to another.
        let query = sql(format!(
            "SELECT o.version, c.key, {} FROM batch_outcomes o CROSS JOIN commands c
             WHERE o.batch = ? AND o.version > ? AND c.key = o.command AND c.batch || '' = ?",
            super::commands::SIZE
        ))
        .bind_all(values![batch.key, after, &batch.id]);
        command_in(query, reach)
            .push("ORDER BY o.version LIMIT ?")
            .bind(most as i64)
            .all(self, |row: &mut Row| Ok((Cursor(row.take()?), row.take()?, row.take()?)))
            .await
    }

    /// Commands that should be taken from their agent: jobs that it will not start, and what may
    /// run again if the agent has been offline since `silent_since`. A rollout's command keeps its
    /// place in the window until it would have timed out by then.
    pub(crate) async fn stranded_commands(
        &self,
        silent_since: Timestamp,
        most: usize,
    ) -> Result<Vec<Brief>> {
        sql(format!(
            "{COLUMNS} FROM commands c WHERE c.key IN (
                SELECT c.key FROM batches b CROSS JOIN commands c CROSS JOIN presence p
                WHERE b.finished_at IS NULL
                    AND (b.is_job = 1 AND b.queued > 0
                        OR b.retry = 1 AND b.sent > 0 AND (b.is_job = 1 OR b.rollout IS NOT NULL))
                    AND c.batch = b.id AND c.finished_at IS NULL AND p.agent = c.agent
                    AND c.state = CASE WHEN b.is_job = 1 AND b.queued > 0 THEN 'queued' ELSE 'sent' END
                    AND CASE WHEN c.state = 'queued' THEN p.node IS NULL OR p.slots = 0
                        ELSE p.node IS NULL AND p.disconnected_at < ? AND c.cancel_asked = 0
                            AND c.expires_at > ?
                            AND (b.is_job = 1 OR COALESCE(c.started_at, c.sent_at) + c.timeout_ms < ?)
                        END
                LIMIT ?)"
        ))
        .bind_all(values![silent_since, Timestamp::now(), silent_since, most as i64])
        .all(self, brief)
        .await
    }
}

impl Tx {
    /// Queues held commands. The TTL of each starts now, unless it has been sent before.
    pub(crate) fn release(&self, batch: &Batch, commands: &[Waiting]) {
        let is_paced = batch.window().is_some();
        let expires_at = Timestamp::now() + batch.ttl;
        sql("UPDATE commands SET state = 'queued', passed_over = column2,
                expires_at = CASE WHEN attempts = 0 THEN ? ELSE expires_at END,
                due_at = CASE WHEN attempts = 0 THEN ? ELSE expires_at END FROM (")
        .bind_all(values![expires_at, expires_at])
        .rows(commands.iter().map(|it| values![it.key, is_paced && !it.is_online]))
        .push(") AS released WHERE key = column1")
        .defer(self);
    }

    /// Takes queued commands' places in the window away.
    pub(crate) fn pass_over(&self, commands: &[Waiting]) {
        let update = sql("UPDATE commands SET passed_over = 1 WHERE key");
        update.among(commands.iter().map(|it| it.key)).defer(self);
    }
}
