//! Copying SQLite's write-ahead log into the database file, beside the writer.
//!
//! Left to itself, SQLite does that at the end of a commit, and a revocation would wait for it.

use std::time::Duration;

use super::{Store, sql::sql};
use crate::base::Result;

const PAGES: i64 = 1000;
const PAUSE: Duration = Duration::from_millis(10);

impl Store {
    pub(crate) async fn keep_checkpointing(self) {
        while !self.is_shared() {
            self.0.node.has_committed.notified().await;
            if let Err(error) = self.checkpoint().await {
                tracing::debug!(%error, "cannot copy the log into the database file");
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn checkpoint(&self) -> Result<()> {
        let db = self.read_first().await?;
        let left = sql("PRAGMA wal_checkpoint(NOOP)").optional(&db, |row| {
            let (_busy, logged, copied): (i64, i64, i64) = (row.take()?, row.take()?, row.take()?);
            Ok(logged - copied)
        });
        if left.await? >= Some(PAGES) {
            sql("PRAGMA wal_checkpoint(PASSIVE)").run(&db).await?;
        }
        Ok(())
    }
}
