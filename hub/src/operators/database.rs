//! The database as a whole: how much is waiting in it, and backups.

use std::io::{self, Read};

use serde_json::json;

use crate::{
    base::Result,
    journal::Journal,
    model::{Principal, Scope},
    store::{Store, snapshot::Snapshot},
};

const CHUNK_BYTES: u64 = 256 << 10;

/// These are the whole hub's, so every node gives the same.
pub(crate) struct Totals {
    pub(crate) queued_commands: i64,
    pub(crate) sent_commands: i64,
    pub(crate) webhook_messages: i64,
    pub(crate) event_bytes: i64,
}

/// A copy of the database, to be read once from start to end.
pub(crate) struct Backup(Snapshot);

pub(crate) struct DatabaseAdmin {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl DatabaseAdmin {
    /// How many transactions wait on this node: those that cut off, and the others.
    pub(crate) fn writes_waiting(&self) -> (usize, usize) {
        self.store.writes_waiting()
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.store.is_read_only()
    }

    pub(crate) async fn totals(&self) -> Result<Totals> {
        let db = self.store.read().await?;
        let (queued_commands, sent_commands) = db.count_open_commands().await?;
        Ok(Totals {
            queued_commands,
            sent_commands,
            webhook_messages: db.count_pending_deliveries().await?,
            event_bytes: db.event_log().await?.bytes,
        })
    }

    pub(crate) async fn back_up(&self, caller: &Principal) -> Result<Backup> {
        let snapshot = self.store.snapshot().await?;
        let mut tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.require(Scope::HubManage, None)?;
        let entry = caller.actor.did("hub.backed_up", "database");
        self.journal.record(&mut tx, entry.with(json!({ "bytes": snapshot.bytes }))).await?;
        tx.commit().await?;
        Ok(Backup(snapshot))
    }
}

impl Backup {
    pub(crate) fn bytes(&self) -> u64 {
        self.0.bytes
    }

    /// The next part and what is left, or `None` at the end. It blocks.
    pub(crate) fn next_chunk(self) -> io::Result<Option<(Vec<u8>, Self)>> {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
        let read = (&self.0.file).take(CHUNK_BYTES).read_to_end(&mut chunk)?;
        Ok((read > 0).then_some((chunk, self)))
    }
}
