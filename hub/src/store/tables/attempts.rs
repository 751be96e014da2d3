//! Counts of attempts that every node shares.

use crate::{
    base::{Result, Timestamp},
    model::{AttemptCount, Bucket},
    store::{Db, Tx, sql::sql, value::values},
};

const MAX_ROWS: i64 = 100_000;
/// More than the one row that comes in, and few enough to keep the transaction short.
const PRUNED_AT_ONCE: i64 = 16;

impl Db {
    pub(crate) async fn attempts(&mut self, bucket: Bucket) -> Result<Option<AttemptCount>> {
        sql("SELECT count, resets_at FROM attempts WHERE bucket = ?")
            .bind(bucket.0)
            .optional(self, |row| Ok(AttemptCount { used: row.take()?, resets_at: row.take()? }))
            .await
    }
}

impl Tx {
    pub(crate) async fn set_attempts(&mut self, bucket: Bucket, count: AttemptCount) -> Result<()> {
        let update = sql("UPDATE attempts SET count = ?, resets_at = ? WHERE bucket = ?");
        if update.bind_all(values![count.used, count.resets_at, bucket.0]).run(self).await? > 0 {
            return Ok(());
        }
        let key = self.next_key("attempts").await?;
        sql("DELETE FROM attempts WHERE key <= ?").bind(key - MAX_ROWS).run(self).await?;
        sql("DELETE FROM attempts WHERE key IN (SELECT key FROM attempts WHERE resets_at < ? LIMIT ?)")
            .bind_all(values![Timestamp::now(), PRUNED_AT_ONCE])
            .run(self)
            .await?;
        sql("INSERT INTO attempts (key, bucket, count, resets_at) VALUES (?, ?, ?, ?)")
            .bind_all(values![key, bucket.0, count.used, count.resets_at])
            .run(self)
            .await
            .map(drop)
    }

    pub(crate) async fn clear_attempts(&mut self, bucket: Bucket) -> Result<()> {
        sql("DELETE FROM attempts WHERE bucket = ?").bind(bucket.0).run(self).await.map(drop)
    }
}
