//! Moves batches on: it releases held commands, hands jobs to agents, and halts and finishes.
//!
//! Every node runs one. It looks first, and if there is work it looks again in a transaction that
//! has the write lock to itself. So no two nodes fill one place in a window.

use std::{sync::Arc, time::Duration};

use tokio::sync::Notify;

use super::{pools::Pools, steps::Step};
use crate::{
    base::{Cursor, Result},
    journal::{Journal, announce},
    model::{Batch, BatchState, Key, Signal},
    store::{Store, together},
};

/// No signal says that an agent has come, gone or finished other work, so it also looks this often.
const PAUSE: Duration = Duration::from_millis(500);
/// How many batches one query reads.
const PAGE: usize = 128;
/// Finding a batch's commands costs about as much as changing this many.
const LOOKUP_COST: usize = 16;

/// The store's signals hold it, so it must not hold the store: neither would ever be freed.
#[derive(Default)]
pub(crate) struct Pacer {
    work: Notify,
}

impl Pacer {
    pub(crate) fn hear(&self, signal: Signal) {
        if matches!(signal, Signal::Batch(_) | Signal::Everything) {
            self.work.notify_one();
        }
    }

    pub(crate) async fn keep_pace(self: Arc<Self>, store: Store, journal: Journal) {
        let mut pools = Pools::default();
        loop {
            // Whatever a pass changes raises a signal, and so leads to another.
            let _ = tokio::time::timeout(PAUSE, self.work.notified()).await;
            let outcomes = [pools.hand_out(&store).await, pass(&store, &journal).await];
            if let Some(error) = outcomes.into_iter().find_map(Result::err) {
                tracing::debug!(%error, "cannot move batches on");
                tokio::time::sleep(PAUSE).await;
            }
        }
    }
}

/// Looks at every batch that may need something.
async fn pass(store: &Store, journal: &Journal) -> Result<()> {
    let mut after = Some(Cursor::default());
    while let Some(from) = after {
        let db = store.read().await?;
        let (unsettled, overdue) =
            together!(db; db.unsettled_batches(from, PAGE), db.overdue_batches(PAGE))?;
        after = unsettled.get(PAGE - 1).map(|last| last.key.cursor());
        let mut due = Vec::new();
        for batch in unsettled.iter().chain(&overdue) {
            due.extend(Step::find(&db, batch, 1).await?.map(|_| batch.key));
        }
        drop(db);
        if !due.is_empty() {
            advance(store, journal, due).await?;
        }
    }
    Ok(())
}

/// Takes the next step of as many of `batches` as one transaction has time for.
async fn advance(store: &Store, journal: &Journal, batches: Vec<Key<Batch>>) -> Result<()> {
    let mut tx = store.write_chore().await?;
    let (mut batches, mut room) = together!(tx; tx.batches_by_key(batches), tx.step_size())?;
    // A long job comes last, since it would leave no room for any other.
    batches.sort_by_key(|batch| batch.commands.open());
    let (mut changed, mut entries, mut stopped) = (Vec::new(), Vec::new(), Vec::new());
    for mut batch in batches {
        if room == 0 {
            break;
        }
        let Some(step) = Step::find(&tx, &batch, room).await? else { continue };
        room = room.saturating_sub(if step.size() == 0 { 1 } else { step.size().max(LOOKUP_COST) });
        let was_halted = batch.state == BatchState::Halted;
        entries.extend(step.take(&mut tx, &mut batch).await?);
        let has_stopped =
            batch.finished_at.is_some() || batch.state == BatchState::Halted && !was_halted;
        stopped.extend(has_stopped.then_some(changed.len()));
        changed.push(batch);
    }
    if changed.is_empty() {
        return Ok(());
    }
    tx.update_batches(&changed);
    journal.record_all(&mut tx, entries).await?;
    announce::batches_stopped(&mut tx, &Vec::from_iter(stopped.iter().map(|at| &changed[*at])))
        .await?;
    tx.commit().await
}
