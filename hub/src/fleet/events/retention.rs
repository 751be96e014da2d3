//! Deleting old events, in steps small enough that nobody waits for them.

use crate::{
    base::{Result, Timestamp},
    hub::Hub,
    store::Db,
};

/// More than one transaction of the intake adds, so pruning keeps up with any load.
const STEP_ROWS: i64 = 2048;
const STEP_BYTES: i64 = 2 << 20;

/// Returns whether there may be more to do.
pub(crate) async fn prune(hub: &Hub) -> Result<bool> {
    if due(hub, &mut hub.store().read().await?, 1).await?.is_none() {
        return Ok(false);
    }
    let mut tx = hub.store().write_bulk().await?;
    let Some((through, bytes)) = due(hub, &mut tx, STEP_ROWS).await? else { return Ok(false) };
    tx.delete_events(through, bytes).await?;
    tx.commit().await.map(|()| true)
}

/// The last of the oldest rows that should go, and what they take together.
async fn due(hub: &Hub, db: &mut Db, most: i64) -> Result<Option<(i64, i64)>> {
    let before = Timestamp::now() - hub.config().event_retention;
    let allowed = i64::try_from(hub.config().event_max_bytes).unwrap_or(i64::MAX);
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
