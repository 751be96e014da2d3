//! Commands that have ended: what they take, and deleting them.

use std::collections::BTreeSet;

use crate::{
    base::{Result, Timestamp},
    model::{Command, Key},
    store::{Db, Tx, row::Row, sql::sql},
};

pub(crate) struct Ended {
    pub(crate) key: Key<Command>,
    pub(crate) finished_at: Timestamp,
    /// As the triggers of `command_bytes` count it.
    pub(crate) bytes: i64,
    shared_args: Option<Vec<u8>>,
}

/// What ended commands and shared arguments take, and how many rows that is the sum of.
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
        sql("SELECT key, finished_at, CAST(512 + length(args) + COALESCE(length(result), 0)
                + COALESCE(length(error), 0) AS BIGINT), shared_args
             FROM commands WHERE finished_at IS NOT NULL ORDER BY finished_at LIMIT ?")
        .bind(most)
        .all(self, |row| {
            let (key, finished_at, bytes) = (row.take()?, row.take()?, row.take()?);
            Ok(Ended { key, finished_at, bytes, shared_args: row.take()? })
        })
        .await
    }
}

impl Tx {
    /// Shared arguments go with the last command that has them.
    pub(crate) fn delete_commands(&self, commands: &[Ended]) {
        sql("DELETE FROM commands WHERE key").among(commands.iter().map(|it| it.key)).defer(self);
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

    /// Replaces the rows of `command_bytes` with their `sum`. It needs the write lock to itself.
    pub(crate) fn add_up_command_bytes(&self, sum: i64) {
        sql("DELETE FROM command_bytes").defer(self);
        sql("INSERT INTO command_bytes (bytes) VALUES (?)").bind(sum).defer(self);
    }
}
