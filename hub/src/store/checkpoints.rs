//! Copying SQLite's write-ahead log into the database file, beside the writer.
//!
//! SQLite would do it within a commit, and a revocation would wait for megabytes to be written.

use std::time::Duration;

use super::{Store, database::Database, sql::sql, sqlite::Sqlite};
use crate::base::{Error, Result};

/// A copy starts once this many pages of 4 KiB are waiting.
const STEP: i64 = 256;
/// The log starts again only when all of it has been copied. Past this many pages the writer is
/// held up for the last few.
const LONG: i64 = 4096;
const PAUSE: Duration = Duration::from_millis(10);

/// The log's pages.
struct Log {
    pages: i64,
    copied: i64,
}

impl Store {
    /// Start it once the disk's reserve is filled.
    pub(crate) async fn keep_checkpointing(self) {
        let Database::Sqlite(file) = &self.0.database else { return };
        let mut disk_has_room = false;
        loop {
            file.wait_for_writer().await;
            tokio::time::sleep(PAUSE).await;
            disk_has_room = self.checkpoint(file, disk_has_room).await.is_ok();
        }
    }

    /// On a full disk it copies only in a turn of its own, or it would use up the reserve while
    /// that is lent to a revocation.
    async fn checkpoint(&self, file: &Sqlite, disk_has_room: bool) -> Result<()> {
        let log = self.log("NOOP").await?;
        if log.pages - log.copied < STEP {
            return Ok(());
        }
        if disk_has_room {
            let log = self.log("PASSIVE").await?;
            // SQLite leaves this to the copy that ends the log, which the writer waits for.
            file.sync().await?;
            if log.pages < LONG || log.copied < log.pages {
                return Ok(());
            }
        }
        let _turn = self.0.writer.enter("checkpoints").await?;
        self.log("PASSIVE").await.map(drop)
    }

    /// `PASSIVE` first copies all that no reader still needs, and `NOOP` only looks.
    async fn log(&self, mode: &str) -> Result<Log> {
        let db = self.read_first().await?;
        let log = sql(format!("PRAGMA wal_checkpoint({mode})")).optional(&db, |row| {
            let _busy: bool = row.take()?;
            Ok(Log { pages: row.take()?, copied: row.take()? })
        });
        log.await?.ok_or_else(|| Error::unavailable("the log's size is missing"))
    }
}
