//! Leaked keys whose commands and batches have yet to be cancelled.

use super::{batches, command_queue};
use crate::{
    base::{Result, Timestamp},
    model::{Batch, Brief, Command, Key},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

impl Db {
    /// A key that was noted `before`, and who revoked it.
    pub(crate) async fn leaked_key(&self, before: Timestamp) -> Result<Option<(String, String)>> {
        let query = sql("SELECT id, revoked_by FROM leaked_keys WHERE noted_at < ? LIMIT 1");
        query.bind(before).optional(self, |row| Ok((row.take()?, row.take()?))).await
    }

    /// At most `most`.
    pub(crate) async fn uncancelled_batches_of(
        &self,
        sender: &str,
        most: usize,
    ) -> Result<Vec<Batch>> {
        batches::select()
            .push("WHERE finished_at IS NULL AND state <> 'cancelled'")
            .push("AND (SELECT sent_by FROM batch_requests WHERE batch = batches.key) = ? LIMIT ?")
            .bind_all(values![sender, most as i64])
            .all(self, batches::batch)
            .await
    }

    /// At most `most`. This passes over all open commands, and the `|| ''` keeps it to those.
    pub(crate) async fn uncancelled_commands_of(
        &self,
        sender: &str,
        most: usize,
    ) -> Result<Vec<Key<Command>>> {
        sql("SELECT key FROM commands
             WHERE due_at IS NOT NULL AND cancel_asked = 0 AND sent_by || '' = ? LIMIT ?")
        .bind_all(values![sender, most as i64])
        .all(self, Row::take)
        .await
    }

    /// Those of `commands` that [`uncancelled_commands_of`](Self::uncancelled_commands_of) would still find.
    pub(crate) async fn still_uncancelled(
        &self,
        sender: &str,
        commands: &[Key<Command>],
    ) -> Result<Vec<Brief>> {
        sql(command_queue::COLUMNS)
            .push("FROM commands c WHERE due_at + 0 IS NOT NULL AND cancel_asked = 0")
            .push("AND sent_by || '' = ? AND c.key")
            .bind(sender)
            .among(commands.iter().copied())
            .all(self, command_queue::brief)
            .await
    }
}

impl Tx {
    /// From the commit on, none of the key's commands is dispatched.
    pub(crate) fn note_leak(&self, key: &str, revoked_by: &str) {
        sql("INSERT INTO leaked_keys (id, revoked_by, noted_at) VALUES (?, ?, ?) ON CONFLICT DO NOTHING")
            .bind_all(values![key, revoked_by, Timestamp::now()])
            .defer(self);
    }

    pub(crate) fn close_leak(&self, key: &str) {
        sql("DELETE FROM leaked_keys WHERE id = ?").bind(key).defer(self);
    }
}
