//! Commands that have ended: what they take, and deleting them.

use std::collections::BTreeSet;

use crate::{
    base::{Result, Timestamp},
    model::{Command, Key},
    store::{Db, Tx, row::Row, sql::sql},
};

pub(crate) struct Ended {
    key: Key<Command>,
    id: String,
    pub(crate) finished_at: Timestamp,
    /// As `command_bytes` counts it.
    pub(crate) bytes: i64,
    /// The part of that which no trigger counts.
    metadata_bytes: i64,
    shared_args: Option<Vec<u8>>,
}

/// What ended commands, shared arguments and batches take, and how many rows that is the sum of.
pub(crate) struct CommandBytes {
    pub(crate) bytes: i64,
    pub(crate) rows: i64,
}

impl Db {
    pub(crate) async fn command_bytes(&self) -> Result<CommandBytes> {
        let query = sql("SELECT CAST(SUM(bytes) AS BIGINT), COUNT(*) FROM command_bytes");
        let read = |row: &mut Row| Ok((row.take::<Option<_>>()?.unwrap_or(0), row.take()?));
        let (bytes, rows) = query.optional(self, read).await?.unwrap_or_default();
        Ok(CommandBytes { bytes, rows })
    }

    /// The first to have ended.
    pub(crate) async fn oldest_ended_commands(&self, most: i64) -> Result<Vec<Ended>> {
        sql("SELECT key, id, finished_at, CAST(512 + length(args) + COALESCE(length(result), 0)
                + COALESCE(length(error), 0) AS BIGINT), metadata, shared_args
             FROM commands WHERE finished_at IS NOT NULL ORDER BY finished_at LIMIT ?")
        .bind(most)
        .all(self, |row| {
            let (key, id, finished_at) = (row.take()?, row.take()?, row.take()?);
            let (counted, metadata): (i64, Option<String>) = (row.take()?, row.take()?);
            let metadata_bytes = metadata.map_or(0, |text| text.len() as i64);
            let bytes = counted + metadata_bytes;
            Ok(Ended { key, id, finished_at, bytes, metadata_bytes, shared_args: row.take()? })
        })
        .await
    }
}

impl Tx {
    /// Shared arguments go with the last command that has them.
    pub(crate) fn delete_commands(&self, commands: &[Ended]) {
        sql("DELETE FROM commands WHERE key").among(commands.iter().map(|it| it.key)).defer(self);
        self.abandon_output(&Vec::from_iter(commands.iter().map(|it| &*it.id)));
        self.count_command_bytes(-commands.iter().map(|it| it.metadata_bytes).sum::<i64>());
        for digest in
            BTreeSet::from_iter(commands.iter().filter_map(|it| it.shared_args.as_deref()))
        {
            sql("DELETE FROM shared_args WHERE digest = ?
                 AND NOT EXISTS (SELECT 1 FROM commands WHERE shared_args = ?)")
            .bind(digest)
            .bind(digest)
            .defer(self);
        }
    }

    /// For what the triggers do not count: metadata and batches.
    pub(super) fn count_command_bytes(&self, more: i64) {
        let statement = match self.is_postgres() {
            _ if more == 0 => return,
            true => "INSERT INTO command_bytes (bytes) VALUES (?)",
            false => "UPDATE command_bytes SET bytes = bytes + ?",
        };
        sql(statement).bind(more).defer(self);
    }

    /// Replaces the rows of `command_bytes` with their `sum`. It needs the write lock to itself.
    pub(crate) fn add_up_command_bytes(&self, sum: i64) {
        sql("DELETE FROM command_bytes").defer(self);
        sql("INSERT INTO command_bytes (bytes) VALUES (?)").bind(sum).defer(self);
    }
}
