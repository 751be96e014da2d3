//! The server keys, wrapped, and the columns that hold what they made.

use crate::{
    base::Result,
    model::WrappedKey,
    store::{Db, Tx, sql::sql, value::values},
};

/// A table, which has a `key` and an `id`, and a column of it.
#[derive(Clone, Copy)]
pub(crate) struct Protected(&'static str, &'static str);

/// Every column written with `Keyring::digest`. Rotating that key rewrites them.
pub(crate) const DIGESTED: &[Protected] = &[
    Protected("api_keys", "digest"),
    Protected("api_keys", "previous_digest"),
    Protected("sessions", "digest"),
    Protected("links", "digest"),
    Protected("enrollment_tokens", "digest"),
    Protected("credentials", "digest"),
    Protected("recovery_codes", "digest"),
];

/// Every column written with `Keyring::seal`, whose context must be the row's `id`.
pub(crate) const SEALED: &[Protected] = &[
    Protected("authority", "secret"),
    Protected("credentials", "secret"),
    Protected("webhooks", "secret"),
    Protected("second_factors", "secret"),
    Protected("second_factors", "pending_secret"),
];

pub(crate) struct ProtectedValue {
    pub(crate) key: i64,
    pub(crate) id: String,
    pub(crate) value: Vec<u8>,
}

impl Db {
    /// Oldest first.
    pub(crate) async fn server_keys(&self) -> Result<Vec<WrappedKey>> {
        sql("SELECT version, purpose, wrapped, created_at FROM server_keys ORDER BY version")
            .all(self, |row| {
                Ok(WrappedKey {
                    version: row.take()?,
                    purpose: row.take()?,
                    wrapped: row.take()?,
                    created_at: row.take()?,
                })
            })
            .await
    }

    pub(crate) async fn count_old_master_nodes(&self) -> Result<i64> {
        sql("SELECT COUNT(*) FROM old_master_nodes o JOIN nodes n ON n.id = o.id")
            .scalar(self)
            .await
    }

    pub(crate) async fn protected_values(
        &self,
        Protected(table, column): Protected,
        after: i64,
        limit: i64,
    ) -> Result<Vec<ProtectedValue>> {
        sql(format!("SELECT key, id, {column} FROM {table} WHERE {column} IS NOT NULL"))
            .push("AND key > ? ORDER BY key LIMIT ?")
            .bind_all(values![after, limit])
            .all(self, |row| {
                Ok(ProtectedValue { key: row.take()?, id: row.take()?, value: row.take()? })
            })
            .await
    }
}

impl Tx {
    /// Adds the key, or replaces its wrapping.
    pub(crate) fn put_server_key(&self, key: &WrappedKey) {
        sql("INSERT INTO server_keys (version, purpose, wrapped, created_at) VALUES (?, ?, ?, ?)
             ON CONFLICT (version) DO UPDATE SET wrapped = excluded.wrapped")
        .bind_all(values![key.version, &key.purpose, &key.wrapped[..], key.created_at])
        .defer(self);
    }

    /// Notes every other running node as holding the old master key, and counts them.
    pub(crate) async fn mark_old_master_nodes(&self) -> Result<u64> {
        sql("DELETE FROM old_master_nodes").defer(self);
        if !self.is_postgres() {
            return Ok(0);
        }
        let mark = sql("INSERT INTO old_master_nodes (id) SELECT id FROM nodes WHERE id <> ?");
        mark.bind(self.node()).run(self).await
    }

    pub(crate) async fn replace_protected_values(
        &self,
        Protected(table, column): Protected,
        rows: Vec<(i64, Vec<u8>)>,
    ) -> Result<u64> {
        sql(format!("UPDATE {table} SET {column} = v.column2 FROM ("))
            .rows(rows.into_iter().map(|(key, value)| values![key, value]))
            .push(&format!(") AS v WHERE {table}.key = v.column1"))
            .run(self)
            .await
    }
}
