//! Work that time alone makes due. Every node does it: each step decides inside its transaction.

use std::time::Duration;

use super::{ending, retention::Retention};
use crate::store::Store;

const PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn keep_tidy(store: Store, heartbeat: Duration, retention: Retention) {
    loop {
        store.refill_reserve();
        // All get a step in each round, so a large backlog of one delays no other.
        let steps = [
            ending::end_overdue(&store, heartbeat).await,
            ending::end_forgotten(&store).await,
            retention.prune_events(&store).await,
            retention.prune_commands(&store).await,
        ];
        for error in steps.iter().filter_map(|step| step.as_ref().err()) {
            tracing::debug!(%error, "housekeeping failed");
        }
        if !steps.iter().any(|step| matches!(step, Ok(true))) {
            tokio::time::sleep(PAUSE).await;
        }
    }
}
