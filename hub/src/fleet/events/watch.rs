//! Waking the readers that filter events, and only those that a new event is for.
//!
//! A commit's signal names only the project. One task looks at what was stored, on behalf of all.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::sync::{Notify, watch};

use crate::{
    base::{Cursor, Lock, Result},
    model::{EventFilter, Signal},
    store::{Store, together},
};

/// However fast events come, the log is looked at no more often than this.
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// The store's signals hold it, so it must not hold the store: neither would ever be freed.
#[derive(Default)]
pub(crate) struct Watch {
    state: Lock<State>,
    work: Notify,
}

#[derive(Default)]
struct State {
    /// For each filter that readers wait with, the last matching event that has been seen.
    filters: HashMap<EventFilter, watch::Sender<i64>>,
    /// The earliest place that a reader has started to wait at since the last look.
    look_from: Option<i64>,
}

impl Watch {
    pub(crate) fn hear(&self, signal: Signal) {
        match signal {
            Signal::Events(_) => self.work.notify_one(),
            // It wakes them all. After a failover the numbers here may be of events that are lost.
            Signal::Everything => self.state.lock().filters.clear(),
            _ => {}
        }
    }

    /// Completes once an event after `place` passes `filter`, which names an agent or a name.
    pub(super) async fn arrival(&self, filter: &EventFilter, place: Cursor) {
        let mut last_match = {
            let mut state = self.state.lock();
            state.look_from = Some(state.look_from.map_or(place.0, |from| from.min(place.0)));
            state.filters.entry(filter.clone()).or_default().subscribe()
        };
        self.work.notify_one();
        let _ = last_match.wait_for(|last| *last > place.0).await;
    }

    pub(crate) async fn keep_watch(self: Arc<Self>, store: Store) {
        // How far the log has been looked at for the readers that wait now.
        let mut seen = None;
        loop {
            self.work.notified().await;
            let from = {
                let mut state = self.state.lock();
                state.filters.retain(|_, readers| readers.receiver_count() > 0);
                let from = seen.take().into_iter().chain(state.look_from.take()).min();
                from.filter(|_| !state.filters.is_empty())
            };
            let Some(from) = from else { continue };
            seen = Some(match self.look(&store, from).await {
                Ok(end) => end,
                Err(_) => {
                    tokio::time::sleep(10 * LOOK_EVERY).await;
                    self.work.notify_one();
                    from
                }
            });
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// Returns how far it has looked.
    async fn look(&self, store: &Store, from: i64) -> Result<i64> {
        let db = store.read_first().await?;
        let (log, kinds) = together!(db; db.event_log(), db.kinds_of_events(from))?;
        let state = self.state.lock();
        let lengths =
            state.filters.keys().filter_map(EventFilter::start_of_name).map(str::len).collect();
        for (kind, last) in kinds {
            for readers in
                kind.filters(&lengths).iter().filter_map(|filter| state.filters.get(filter))
            {
                readers.send_modify(|known| *known = last.max(*known));
            }
        }
        Ok(log.last)
    }
}
