//! Operators' API keys.

use super::{
    Db, Tx,
    sql::{sql, values},
};
use crate::{Timestamp, error::Result};

pub(crate) struct StoredApiKey {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) digest: Vec<u8>,
}

impl Db {
    pub(crate) async fn api_key(&mut self, prefix: &str) -> Result<Option<StoredApiKey>> {
        sql("SELECT id, name, digest FROM api_keys WHERE prefix = ?")
            .bind(prefix)
            .optional(self, |row| {
                Ok(StoredApiKey { id: row.take()?, name: row.take()?, digest: row.take()? })
            })
            .await
    }
}

impl Tx {
    pub(crate) async fn add_api_key(&mut self, prefix: &str, stored: &StoredApiKey) -> Result<()> {
        let key = self.next_key("api_keys").await?;
        sql("INSERT INTO api_keys (key, id, name, prefix, digest, created_at) VALUES")
            .list([values![
                key,
                &stored.id,
                &stored.name,
                prefix,
                &stored.digest[..],
                Timestamp::now()
            ]])
            .run(self)
            .await
            .map(drop)
    }
}
