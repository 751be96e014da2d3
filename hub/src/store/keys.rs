//! The server keys, wrapped.

use super::{
    Db, Tx,
    sql::{sql, values},
};
use crate::{Timestamp, error::Result, keys::WrappedKey};

impl Db {
    /// Oldest first.
    pub(crate) async fn server_keys(&mut self) -> Result<Vec<WrappedKey>> {
        sql("SELECT version, purpose, wrapped FROM server_keys ORDER BY version")
            .all(self, |row| {
                Ok(WrappedKey { version: row.take()?, purpose: row.take()?, wrapped: row.take()? })
            })
            .await
    }
}

impl Tx {
    pub(crate) async fn add_server_key(&mut self, key: &WrappedKey) -> Result<()> {
        sql("INSERT INTO server_keys (version, purpose, wrapped, created_at) VALUES (?, ?, ?, ?)")
            .bind_all(values![key.version, &key.purpose, &key.wrapped[..], Timestamp::now()])
            .run(self)
            .await
            .map(drop)
    }
}
