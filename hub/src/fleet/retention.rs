//! Deleting old events and commands, in steps small enough that nobody waits for them.

use std::time::Duration;

use crate::{
    base::{Result, Timestamp},
    store::{Db, Store},
};

/// More than one transaction of the intake adds, so pruning keeps up with any load.
const STEP_ROWS: i64 = 1024;
const STEP_BYTES: i64 = 1 << 20;

/// How long, and how much, history is kept.
#[derive(Clone, Copy)]
pub(crate) struct Retention {
    pub(crate) events: Duration,
    pub(crate) event_bytes: u64,
    pub(crate) commands: Duration,
}

impl Retention {
    /// Returns whether there may be more to do.
    pub(super) async fn prune_events(self, store: &Store) -> Result<bool> {
        if self.due_events(&store.read().await?, 1).await?.is_none() {
            return Ok(false);
        }
        let tx = store.write_chore().await?;
        let Some((through, bytes)) = self.due_events(&tx, STEP_ROWS).await? else {
            return Ok(false);
        };
        tx.delete_events(through, bytes);
        tx.commit().await.map(|()| true)
    }

    /// Returns whether there may be more to do.
    pub(super) async fn prune_commands(self, store: &Store) -> Result<bool> {
        let before = Timestamp::now() - self.commands;
        if store.read().await?.commands_ended_before(before).await?.is_empty() {
            return Ok(false);
        }
        let tx = store.write_chore().await?;
        let keys = tx.commands_ended_before(before).await?;
        tx.delete_commands(keys);
        tx.commit().await.map(|()| true)
    }

    /// The last of the oldest rows that should go, and what they take together.
    async fn due_events(self, db: &Db, most: i64) -> Result<Option<(i64, i64)>> {
        let before = Timestamp::now() - self.events;
        let allowed = i64::try_from(self.event_bytes).unwrap_or(i64::MAX);
        let excess = db.event_log().await?.bytes.saturating_sub(allowed);
        let (mut through, mut freed) = (None, 0);
        for row in db.oldest_events(most).await? {
            if freed >= STEP_BYTES || freed >= excess && row.received_at >= before {
                break;
            }
            through = Some(row.last);
            freed += row.bytes;
        }
        Ok(through.map(|through| (through, freed)))
    }
}
