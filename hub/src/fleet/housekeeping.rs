//! Work that time alone makes due. Every node does it: each step decides inside its transaction.

use std::time::Duration;

use super::{commands::ending, events::retention};
use crate::{
    base::{Result, Timestamp},
    hub::Hub,
};

const PAUSE: Duration = Duration::from_millis(500);

pub(crate) async fn keep_tidy(hub: Hub) {
    loop {
        hub.store().refill_reserve();
        // All get a step in each round, so a large backlog of one delays no other.
        let steps = [
            ending::end_overdue(&hub).await,
            retention::prune(&hub).await,
            prune_commands(&hub).await,
        ];
        for error in steps.iter().filter_map(|step| step.as_ref().err()) {
            tracing::debug!(%error, "housekeeping failed");
        }
        if !steps.iter().any(|step| matches!(step, Ok(true))) {
            tokio::time::sleep(PAUSE).await;
        }
    }
}

/// Returns whether there may be more to do.
async fn prune_commands(hub: &Hub) -> Result<bool> {
    let before = Timestamp::now() - hub.config().command_retention;
    if hub.store().read().await?.commands_ended_before(before).await?.is_empty() {
        return Ok(false);
    }
    let mut tx = hub.store().write_bulk().await?;
    let keys = tx.commands_ended_before(before).await?;
    tx.delete_commands(keys).await?;
    tx.commit().await.map(|()| true)
}
