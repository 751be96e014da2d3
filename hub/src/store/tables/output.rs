//! Commands' output and progress.

use std::collections::HashMap;

use super::matching::command_in;
use crate::{
    base::{Cursor, Result, Timestamp},
    model::{
        Chunk, Command, CommandState, Key, OutputLog, OutputPiece, OutputStream, Project, Reach,
    },
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

const LOG: &str = "o.attempt, o.received, o.announced, o.length, o.weight, o.head_until,
    o.partial_stdout, o.partial_stderr, o.progress, o.written_at";

fn log(row: &mut Row) -> Result<Option<OutputLog>> {
    let Some(attempt) = row.take()? else { return Ok(None) };
    Ok(Some(OutputLog {
        attempt,
        received: row.take()?,
        announced: row.take()?,
        length: row.take()?,
        weight: row.take()?,
        head_until: row.take()?,
        partial: [row.take()?, row.take()?],
        progress: row.json()?,
        written_at: row.take()?,
    }))
}

fn named_log(row: &mut Row) -> Result<(String, OutputLog)> {
    Ok((row.take()?, log(row)?.unwrap_or_default()))
}

impl Db {
    /// By their commands' ids.
    pub(crate) async fn output_logs(&self, ids: Vec<&str>) -> Result<HashMap<String, OutputLog>> {
        let query = sql(format!("SELECT o.command, {LOG} FROM output_logs o WHERE o.command"));
        Ok(query.among(ids).all(self, named_log).await?.into_iter().collect())
    }

    /// A command's key, state and log, all as they were at one moment.
    pub(crate) async fn output_of(
        &self,
        project: Key<Project>,
        id: &str,
        reach: &Reach,
    ) -> Result<Option<(Key<Command>, CommandState, OutputLog)>> {
        let query = sql(format!(
            "SELECT c.key, c.state, {LOG} FROM commands c LEFT JOIN output_logs o ON o.command = c.id
             WHERE c.id = ? AND c.project = ?"
        ))
        .bind_all(values![id, project]);
        command_in(query, reach)
            .optional(self, |row| Ok((row.take()?, row.word()?, log(row)?.unwrap_or_default())))
            .await
    }

    /// Those that end after `after`, and by `through`.
    pub(crate) async fn output_pieces(
        &self,
        command: &str,
        (after, through): (Cursor, i64),
        most: usize,
    ) -> Result<Vec<OutputPiece>> {
        sql("SELECT until, attempt, stderr, received_at, data FROM output_chunks
             WHERE command = ? AND until > ? AND until <= ? ORDER BY until LIMIT ?")
        .bind_all(values![command, after, through, most as i64])
        .all(self, |row| {
            Ok(OutputPiece {
                until: Cursor(row.take()?),
                attempt: row.take()?,
                stream: if row.take()? { OutputStream::Stderr } else { OutputStream::Stdout },
                time: row.take()?,
                bytes: row.take()?,
                skipped_bytes: 0,
            })
        })
        .await
    }

    /// What all output takes, and how many rows that is the sum of.
    pub(crate) async fn output_bytes(&self) -> Result<(i64, i64)> {
        let query =
            sql("SELECT CAST(COALESCE(SUM(bytes), 0) AS BIGINT), COUNT(*) FROM output_bytes");
        Ok(query.optional(self, |row| Ok((row.take()?, row.take()?))).await?.unwrap_or_default())
    }

    /// Of the logs that have chunks, those that were written to longest ago.
    pub(crate) async fn oldest_output(&self, most: i64) -> Result<Vec<(String, OutputLog)>> {
        let query = sql(format!(
            "SELECT o.command, {LOG} FROM output_logs o WHERE weight > 0 ORDER BY written_at LIMIT ?"
        ));
        query.bind(most).all(self, named_log).await
    }
}

impl Tx {
    /// Stores each command's log with its new chunks, and deletes what lies between head and tail.
    pub(crate) fn add_output(&self, logs: &[(&str, &OutputLog, &[Chunk])]) {
        let rows = logs.iter().map(|&(command, log, _)| {
            values![
                command,
                log.attempt,
                log.received,
                log.announced,
                log.length,
                log.weight,
                log.head_until,
                &log.partial[0][..],
                &log.partial[1][..],
                log.progress.as_ref().map(Json),
                log.written_at,
            ]
        });
        sql("INSERT INTO output_logs (command, attempt, received, announced, length, weight,
                head_until, partial_stdout, partial_stderr, progress, written_at)")
        .rows(rows)
        .push(
            "ON CONFLICT (command) DO UPDATE SET attempt = excluded.attempt,
                received = excluded.received, announced = excluded.announced,
                length = excluded.length, weight = excluded.weight, head_until = excluded.head_until,
                partial_stdout = excluded.partial_stdout, partial_stderr = excluded.partial_stderr,
                progress = excluded.progress, written_at = excluded.written_at",
        )
        .defer(self);
        let chunks = logs.iter().flat_map(|&(command, _, chunks)| {
            chunks.iter().map(move |Chunk { piece, weight }| {
                let stderr = piece.stream == OutputStream::Stderr;
                values![
                    command,
                    piece.until,
                    *weight,
                    piece.attempt,
                    stderr,
                    piece.time,
                    &piece.bytes[..]
                ]
            })
        });
        sql("INSERT INTO output_chunks (command, until, weight, attempt, stderr, received_at, data)")
            .rows(chunks)
            .defer(self);
        for &(command, log, _) in logs.iter().filter(|(.., chunks)| !chunks.is_empty()) {
            let Some((head, tail)) = log.middle() else { continue };
            sql("DELETE FROM output_chunks WHERE command = ? AND until > ? AND until < (SELECT until
                FROM output_chunks WHERE command = ? AND until > ? AND weight > ? ORDER BY until LIMIT 1)")
            .bind_all(values![command, head, command, head, tail])
            .defer(self);
        }
    }

    pub(crate) fn count_output_bytes(&self, more: i64) {
        if more != 0 {
            sql("INSERT INTO output_bytes (bytes) VALUES (?)").bind(more).defer(self);
        }
    }

    /// Deletes the chunks of `commands`, and leaves all output counted as `left` bytes. It needs
    /// the write lock to itself.
    pub(crate) fn delete_output(&self, commands: &[String], left: i64) {
        sql("DELETE FROM output_chunks WHERE command").among(commands).defer(self);
        let empty = sql("UPDATE output_logs SET weight = 0, head_until = NULL WHERE command");
        empty.among(commands).defer(self);
        sql("DELETE FROM output_logs WHERE command")
            .among(commands)
            .push("AND (SELECT key FROM commands WHERE id = command) IS NULL")
            .defer(self);
        sql("DELETE FROM output_bytes").defer(self);
        self.count_output_bytes(left);
    }

    /// For commands that are being deleted. Their chunks may be many, and go in later steps.
    pub(super) fn abandon_output(&self, commands: &[&str]) {
        sql("DELETE FROM output_logs WHERE weight = 0 AND command")
            .among(commands.iter().copied())
            .defer(self);
        let update = sql("UPDATE output_logs SET written_at = ? WHERE command");
        update.bind(Timestamp::default()).among(commands.iter().copied()).defer(self);
    }
}
