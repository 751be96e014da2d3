//! Work that time alone makes due. Every node does it: each step decides inside its transaction.

use std::time::{Duration, Instant};

use super::{
    catalogs, ending,
    leaks::Leaks,
    retention::{Pruner, Retention},
};
use crate::{
    base::{Result, Timestamp},
    store::Store,
};

const PAUSE: Duration = Duration::from_millis(500);
/// Looking for unused catalogues passes over all of them.
const PRUNE_CATALOGS_EVERY: Duration = Duration::from_secs(10);
const NOTE_TIME_EVERY: Duration = Duration::from_secs(60);

pub(super) async fn keep_tidy(store: Store, leaks: Leaks, redial: Duration, retention: Retention) {
    let mut pruner = Pruner::new(retention);
    let (mut working_since, mut time_noted) = (Instant::now(), None);
    let mut catalogs_pruned = Instant::now();
    loop {
        store.refill_reserve();
        // A result that is on its way gets as long as it takes to notice a dead connection. Time in
        // which the hub could not have taken it does not count.
        let slack = Some(redial).filter(|slack| working_since.elapsed() >= *slack);
        // All get a step in each round, so a large backlog of one delays no other.
        let steps = [
            ending::end_overdue(&store, slack).await,
            ending::end_orphaned(&store).await,
            ending::take_back_stranded(&store, slack).await,
            leaks.catch_up().await,
            pruner.prune_events(&store).await,
            pruner.prune_commands(&store).await,
            pruner.prune_batches(&store).await,
            pruner.prune_output(&store).await,
            pruner.prune_forgotten(&store).await,
            prune_catalogs(&store, &mut catalogs_pruned).await,
            note_time(&store, &mut time_noted).await,
        ];
        if steps[0].is_err() {
            working_since = Instant::now();
        }
        for error in steps.iter().filter_map(|step| step.as_ref().err()) {
            tracing::debug!(%error, "housekeeping failed");
        }
        if !steps.iter().any(|step| matches!(step, Ok(true))) {
            tokio::time::sleep(PAUSE).await;
        }
    }
}

async fn prune_catalogs(store: &Store, pruned: &mut Instant) -> Result<bool> {
    if pruned.elapsed() < PRUNE_CATALOGS_EVERY {
        return Ok(false);
    }
    let has_more = catalogs::prune(store).await?;
    if !has_more {
        *pruned = Instant::now();
    }
    Ok(has_more)
}

/// Leaves the next start something to compare its clock with.
async fn note_time(store: &Store, noted: &mut Option<Instant>) -> Result<bool> {
    if noted.is_none_or(|at| at.elapsed() >= NOTE_TIME_EVERY) && Timestamp::in_doubt().is_none() {
        *noted = Some(Instant::now());
        let tx = store.write_chore().await?;
        tx.note_time();
        tx.commit().await?;
    }
    Ok(false)
}
