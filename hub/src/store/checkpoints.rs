//! Copying SQLite's write-ahead log into the database file, beside the writer.
//!
//! SQLite would do it within a commit, and a revocation would wait for megabytes to be written.
//! The log starts again only when all of it has been copied and no reader is using it.

use std::time::Duration;

use tokio::time::timeout;

use super::{
    ORDINARY_READERS, SEARCHES, Store,
    connection::{Connection, Db},
    database::Database,
    sql::sql,
    sqlite::Sqlite,
};
use crate::base::{
    Error, Result,
    queues::{Gate, Turn},
};

const PAGE_BYTES: u64 = 4096;
/// A copy starts once this many pages are waiting.
const STEP: i64 = 256;
/// Past this many pages the writer is held up for the last few.
const LONG: i64 = 4096;
/// Past this many, readers must have been overlapping without a gap, and are made to leave one.
const TOO_LONG: i64 = 2 * LONG;
/// The longest that ordinary reads are held back for that.
const GAP: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(10);
const PARTY: &str = "checkpoints";

/// The log's pages.
struct Log {
    pages: i64,
    copied: i64,
    /// A reader kept the checkpoint from doing all that it was asked to.
    busy: bool,
}

struct Checkpointer<'a> {
    store: &'a Store,
    file: &'a Sqlite,
    /// How far the log was copied when a gap last proved useless. While the copy gets no further,
    /// the reader in the way is one that cannot be held back, such as a backup.
    stuck_at: Option<i64>,
}

impl Store {
    /// Start it once the disk's reserve is filled.
    pub(crate) async fn keep_checkpointing(self) {
        let Database::Sqlite(file) = &self.0.database else { return };
        let mut checkpointer = Checkpointer { store: &self, file, stuck_at: None };
        let mut has_worked = None;
        loop {
            file.wait_for_writer().await;
            tokio::time::sleep(PAUSE).await;
            let outcome = checkpointer.step(has_worked == Some(true)).await;
            match (&outcome, has_worked.replace(outcome.is_ok())) {
                (Err(error), None | Some(true)) => {
                    tracing::warn!(%error, "cannot copy SQLite's log into the database file");
                }
                (Ok(()), Some(false)) => tracing::info!("SQLite's log is being copied again"),
                _ => {}
            }
        }
    }
}

impl Checkpointer<'_> {
    /// On a disk that is full or nearly so, it copies only in a turn of its own. Otherwise it could
    /// use up the reserve while that is lent to a revocation.
    async fn step(&mut self, has_worked: bool) -> Result<()> {
        let log = self.checkpoint("NOOP").await?;
        let waiting = log.pages - log.copied;
        if waiting < STEP {
            return Ok(());
        }
        let (reserve, bytes) = (&self.store.0.reserve, waiting.unsigned_abs() * PAGE_BYTES);
        if has_worked && !reserve.iter().any(|reserve| reserve.is_threatened_by(bytes)) {
            let log = self.copy().await?;
            if log.pages < TOO_LONG {
                self.stuck_at = None;
            } else if self.stuck_at != Some(log.copied) {
                return self.restart().await;
            }
            if log.pages < LONG || log.copied < log.pages {
                return Ok(());
            }
        }
        let _turn = self.store.0.writer.enter(PARTY).await?;
        self.checkpoint("PASSIVE").await.map(drop)
    }

    /// Lets the searches and then the reads that are under way finish, while new ones wait. What
    /// cutting somebody off reads is never held back.
    async fn restart(&mut self) -> Result<()> {
        let gates = &self.store.0;
        let _searches = all_turns(&gates.searches, SEARCHES).await?;
        let mut log = self.copy().await?;
        let alone = async {
            let reads = all_turns(&gates.readers, ORDINARY_READERS).await?;
            Ok::<_, Error>((reads, gates.writer.enter(PARTY).await?))
        };
        if let Ok(turns) = timeout(GAP, alone).await {
            let _turns = turns?;
            log = self.checkpoint("RESTART").await?;
            if !log.busy {
                self.stuck_at = None;
                return Ok(());
            }
        }
        if self.stuck_at.replace(log.copied).is_none() {
            tracing::warn!("SQLite's log grows until a long read ends, such as a backup");
        }
        Ok(())
    }

    /// Copies all that no reader still needs.
    async fn copy(&self) -> Result<Log> {
        let log = self.checkpoint("PASSIVE").await?;
        // SQLite leaves this to the copy that ends the log, which the writer waits for.
        self.file.sync().await.map(|()| log)
    }

    /// `NOOP` only looks, `PASSIVE` waits for nobody, and `RESTART` waits briefly for readers.
    async fn checkpoint(&self, mode: &str) -> Result<Log> {
        let db = Db::new(Connection::Sqlite(self.file.checkpointer().await?), Vec::new());
        let log = sql(format!("PRAGMA wal_checkpoint({mode})")).optional(&db, |row| {
            Ok(Log { busy: row.take()?, pages: row.take()?, copied: row.take()? })
        });
        log.await?.ok_or_else(|| Error::unavailable("the log's size is missing"))
    }
}

async fn all_turns(gate: &Gate, count: usize) -> Result<Vec<Turn>> {
    futures_util::future::try_join_all((0..count).map(|_| gate.enter(PARTY))).await
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use futures_util::FutureExt;

    use super::*;
    use crate::{
        base::{Metrics, random},
        model::Actor,
        store::Location,
    };

    /// A search that starts whenever it may lasts for four commits, and one starts every second
    /// commit, so on their own they never leave a gap.
    #[tokio::test]
    async fn the_log_stays_bounded_beside_searches_that_always_overlap() {
        let dir = std::env::temp_dir().join(random::id("lanyard-test"));
        std::fs::create_dir(&dir).unwrap();
        let location = Location::Sqlite(dir.join("hub.db"));
        let store = Store::open(&location, Metrics::new()).await.unwrap();
        let checkpointing = tokio::spawn(store.clone().keep_checkpointing());
        let (actor, mut searches) = (Actor::hub(), VecDeque::<(u32, Db)>::new());
        for commit in 0..100 {
            if let Some((_, db)) = searches.pop_front_if(|(since, _)| commit >= *since + 4) {
                db.script("COMMIT").await.unwrap();
            }
            let is_held_back = || store.0.searches.enter("probe").now_or_never().is_none();
            if commit % 2 == 0 && (searches.is_empty() || !is_held_back()) {
                let db = store.search(&actor).await.unwrap();
                db.script("BEGIN; SELECT COUNT(*) FROM agents").await.unwrap();
                searches.push_back((commit, db));
            }
            let tx = store.write_chore().await.unwrap();
            let mebibyte =
                "CREATE TABLE IF NOT EXISTS filler (key INTEGER PRIMARY KEY, bytes BLOB);
                REPLACE INTO filler VALUES (1, randomblob(1 << 20))";
            tx.script(mebibyte).await.unwrap();
            tx.commit().await.unwrap();
        }
        let longest = dir.join("hub.db-wal").metadata().unwrap().len();
        checkpointing.abort();
        std::fs::remove_dir_all(dir).unwrap();
        assert!((32 << 20..64 << 20).contains(&longest), "{longest} bytes");
    }
}
