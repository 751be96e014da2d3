//! Batches: their rows, and their requests.

use std::collections::HashMap;

use super::{
    commands::{SENDER_NAME, milliseconds},
    matching::name_in,
};
use crate::{
    base::{Cursor, Result, Timestamp, Window},
    model::{
        Actor, Batch, BatchCounts, BatchKind, BatchRequest, BatchState, Key, Order, Payload,
        Project, Rollout, Skips, metadata,
    },
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::{Json, values},
    },
};

/// The condition of the index `unsettled_batches`, word for word.
const UNSETTLED: &str = "finished_at IS NULL AND (
    state = 'running' AND is_job = 0 AND (rollout IS NOT NULL OR held > 0)
    OR state = 'running' AND held + queued + sent = 0 AND (is_job = 0 OR total > 0)
    OR state <> 'running' AND queued > 0
    OR state = 'cancelled' AND (held > 0 OR sent = 0 OR stop_from IS NOT NULL))";

pub(super) fn select() -> Sql {
    sql("SELECT key, id, project, name, selector, is_job, rollout, ttl_ms, timeout_ms, retry, retry_of,
        fingerprint, bytes, created_at, grown_at, state, reason, retried_as, forgiven, stop_from,
        stopped_at, due_at, finished_at, held, queued, sent, succeeded, failed, expired, cancelled,
        interrupted, version FROM batches")
}

pub(super) fn batch(row: &mut Row) -> Result<Batch> {
    Ok(Batch {
        key: row.take()?,
        id: row.take()?,
        project: row.take()?,
        name: row.take()?,
        selector: row.take()?,
        kind: match (row.take()?, row.json::<Option<Rollout>>()?) {
            (true, _) => BatchKind::Job,
            (false, rollout) => rollout.map_or(BatchKind::Plain, BatchKind::Rollout),
        },
        ttl: milliseconds(row)?,
        timeout: milliseconds(row)?,
        retry: row.take()?,
        retry_of: row.take()?,
        fingerprint: row.take()?,
        bytes: row.take()?,
        created_at: row.take()?,
        grown_at: row.take()?,
        state: row.word()?,
        reason: row.take()?,
        retried_as: row.take()?,
        forgiven: row.take()?,
        stop_from: row.take()?,
        stopped_at: row.take()?,
        due_at: row.take()?,
        finished_at: row.take()?,
        commands: BatchCounts {
            held: row.take()?,
            queued: row.take()?,
            sent: row.take()?,
            succeeded: row.take()?,
            failed: row.take()?,
            expired: row.take()?,
            cancelled: row.take()?,
            interrupted: row.take()?,
        },
        version: row.take()?,
    })
}

/// A batch may be for any agents, so a key that reaches only some has only the batches that it sent.
fn in_reach_of(query: Sql, actor: &Actor) -> Sql {
    let sender = actor.reach.selector.as_ref().map(|_| &actor.id);
    name_in(query, "name", actor.reach.commands.as_deref())
        .filter("AND (SELECT sent_by FROM batch_requests WHERE batch = batches.key) = ?", sender)
}

/// What a project has that has not finished.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unfinished {
    pub(crate) rollouts: i64,
    pub(crate) jobs: i64,
    pub(crate) job_bytes: i64,
}

impl Db {
    /// Of any project.
    pub(crate) async fn batches_by_id(&self, ids: Vec<&str>) -> Result<Vec<Batch>> {
        select().push("WHERE id").among(ids).all(self, batch).await
    }

    pub(crate) async fn batch(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<Option<Batch>> {
        let query = select().push("WHERE id = ? AND project + 0 = ?").bind(id).bind(project);
        in_reach_of(query, actor).optional(self, batch).await
    }

    /// Oldest first.
    pub(crate) async fn batches_by_key(&self, keys: Vec<Key<Batch>>) -> Result<Vec<Batch>> {
        select().push("WHERE key").among(keys).push("ORDER BY key").all(self, batch).await
    }

    /// Newest first.
    pub(crate) async fn batches(
        &self,
        actor: &Actor,
        project: Key<Project>,
        state: Option<BatchState>,
        window: Window,
    ) -> Result<Vec<Batch>> {
        let is_unfinished =
            matches!(state, Some(BatchState::Running | BatchState::Paused | BatchState::Halted));
        in_reach_of(select().push("WHERE project = ?").bind(project), actor)
            .push(if is_unfinished { "AND finished_at IS NULL" } else { "" })
            .filter("AND state = ?", state.map(BatchState::as_str))
            .push("AND key < ? ORDER BY key DESC LIMIT ?")
            .bind_all(values![window.below(), window.fetch()])
            .all(self, batch)
            .await
    }

    /// Those that follow `after` and may need the pacer, oldest first.
    pub(crate) async fn unsettled_batches(&self, after: Cursor, most: usize) -> Result<Vec<Batch>> {
        let query = select().push("WHERE").push(UNSETTLED).push("AND key > ? ORDER BY key LIMIT ?");
        query.bind_all(values![after, most as i64]).all(self, batch).await
    }

    /// Those that have been stopped for too long, and jobs that have waited for too long.
    pub(crate) async fn overdue_batches(&self, most: usize) -> Result<Vec<Batch>> {
        let doubted = Timestamp::in_doubt().unwrap_or_default();
        select()
            .push("WHERE due_at <= ? AND (due_at < ? OR due_at >= ?)")
            .push("AND (is_job = 0 OR total = 0 OR held > 0) ORDER BY due_at LIMIT ?")
            .bind_all(values![Timestamp::now(), doubted.start, doubted.end, most as i64])
            .all(self, batch)
            .await
    }

    /// The first to have finished.
    pub(crate) async fn oldest_finished_batches(&self, most: i64) -> Result<Vec<Batch>> {
        let query = select().push("WHERE finished_at IS NOT NULL ORDER BY finished_at LIMIT ?");
        query.bind(most).all(self, batch).await
    }

    pub(crate) async fn unfinished_batches(
        &self,
        projects: Vec<Key<Project>>,
    ) -> Result<HashMap<Key<Project>, Unfinished>> {
        let read = |row: &mut Row| {
            let project = row.take()?;
            Ok((
                project,
                Unfinished { rollouts: row.take()?, jobs: row.take()?, job_bytes: row.take()? },
            ))
        };
        let query = sql(
            "SELECT project, COUNT(rollout), CAST(SUM(is_job) AS BIGINT),
            CAST(SUM(is_job * bytes) AS BIGINT) FROM batches WHERE finished_at IS NULL AND project",
        );
        Ok(query
            .among(projects)
            .push("GROUP BY project")
            .all(self, read)
            .await?
            .into_iter()
            .collect())
    }

    pub(crate) async fn batch_requests(
        &self,
        batches: impl IntoIterator<Item = Key<Batch>>,
    ) -> Result<HashMap<Key<Batch>, BatchRequest>> {
        let read = |row: &mut Row| {
            let (key, sent_by, sent_by_name) = (row.take()?, row.take()?, row.take()?);
            Ok((
                key,
                BatchRequest {
                    sent_by,
                    sent_by_name,
                    metadata: row.json()?,
                    args: Payload(row.take()?),
                },
            ))
        };
        let query = sql(format!(
            "SELECT batch, sent_by, {SENDER_NAME}, metadata, args FROM batch_requests WHERE batch"
        ));
        Ok(query.among(batches).all(self, read).await?.into_iter().collect())
    }

    pub(crate) async fn batch_skips(&self, batch: Key<Batch>) -> Result<Skips> {
        let query = sql("SELECT skipped FROM batch_requests WHERE batch = ?").bind(batch);
        Ok(query.optional(self, Row::json).await?.unwrap_or_default())
    }
}

impl Tx {
    /// It and those after it stay free until the commit, and until then no other node changes a batch.
    pub(crate) async fn next_batch_key(&self) -> Result<Key<Batch>> {
        self.next_key("batches").await.map(Key::new)
    }

    pub(crate) fn add_batches(&self, new: &[(&Batch, &Order)]) {
        let rows = new.iter().map(|(batch, _)| {
            values![
                batch.key,
                &batch.id,
                batch.project,
                &batch.name,
                batch.selector.as_ref(),
                batch.kind == BatchKind::Job,
                batch.kind.rollout().map(Json),
                batch.ttl.as_millis() as i64,
                batch.timeout.as_millis() as i64,
                batch.retry,
                batch.retry_of.as_ref(),
                batch.fingerprint.as_deref(),
                batch.bytes,
                batch.created_at,
                batch.grown_at,
                batch.state.as_str(),
                batch.due_at,
            ]
        });
        sql("INSERT INTO batches (key, id, project, name, selector, is_job, rollout, ttl_ms, timeout_ms,
                retry, retry_of, fingerprint, bytes, created_at, grown_at, state, due_at)")
        .rows(rows)
        .defer(self);
        let requests = new.iter().map(|(batch, order)| {
            values![
                batch.key,
                &order.sender.id,
                metadata::text(&order.metadata),
                order.args.as_bytes()
            ]
        });
        sql("INSERT INTO batch_requests (batch, sent_by, metadata, args)")
            .rows(requests)
            .defer(self);
        self.count_command_bytes(new.iter().map(|(batch, _)| batch.bytes).sum());
    }

    pub(crate) fn note_skips(&self, batch: Key<Batch>, skips: &Skips) {
        let text = serde_json::to_string(skips).unwrap_or_default();
        let bytes = text.len() as i64;
        sql("UPDATE batch_requests SET skipped = ? WHERE batch = ?")
            .bind(text)
            .bind(batch)
            .defer(self);
        sql("UPDATE batches SET bytes = bytes + ? WHERE key = ?")
            .bind(bytes)
            .bind(batch)
            .defer(self);
        self.count_command_bytes(bytes);
    }

    /// Stores all that can change of them but the counts.
    pub(crate) fn update_batches<'a>(&self, batches: impl IntoIterator<Item = &'a Batch>) {
        let rows = batches.into_iter().map(|batch| {
            values![
                batch.key,
                batch.state.as_str(),
                batch.reason.as_ref(),
                batch.retried_as.as_ref(),
                batch.forgiven,
                batch.stop_from,
                batch.grown_at,
                batch.stopped_at,
                batch.due_at,
                batch.finished_at,
            ]
        });
        sql("UPDATE batches SET state = column2, reason = column3, retried_as = column4,
                forgiven = column5, stop_from = column6, grown_at = column7, stopped_at = column8,
                due_at = column9, finished_at = column10, version = version + 1 FROM (")
        .rows(rows)
        .push(") AS changed WHERE key = column1")
        .defer(self);
    }

    /// Returns whether it had `most`, and so may have more.
    pub(crate) async fn delete_some_outcomes(&self, batch: Key<Batch>, most: i64) -> Result<bool> {
        let delete = sql("DELETE FROM batch_outcomes WHERE batch = ? AND version IN
            (SELECT version FROM batch_outcomes WHERE batch = ? ORDER BY version LIMIT ?)");
        Ok(delete.bind_all(values![batch, batch, most]).run(self).await? >= most.unsigned_abs())
    }

    pub(crate) fn delete_batches(&self, batches: &[Batch]) {
        for rows in
            ["batch_outcomes WHERE batch", "batch_requests WHERE batch", "batches WHERE key"]
        {
            sql("DELETE FROM").push(rows).among(batches.iter().map(|it| it.key)).defer(self);
        }
        self.count_command_bytes(-batches.iter().map(|batch| batch.bytes).sum::<i64>());
    }
}
