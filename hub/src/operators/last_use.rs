//! When API keys and login sessions were last used. Requests never wait for this write, so a busy
//! or full store does not lock an operator out.

use std::{collections::HashSet, sync::Arc, time::Duration};

use tokio::sync::{Mutex, Notify};

use crate::{
    base::{Lock, Result, Timestamp},
    store::Store,
};

pub(super) const PRECISION: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(500);
const MAX_PENDING: usize = 10_000;

pub(super) struct LastUse {
    store: Store,
    /// Those whose use is not stored yet.
    ids: Lock<HashSet<String>>,
    noted: Notify,
    writing: Mutex<()>,
}

impl LastUse {
    pub(super) fn new(store: Store) -> Self {
        Self { store, ids: Lock::default(), noted: Notify::new(), writing: Mutex::default() }
    }

    /// Does nothing if the `stored` time is within `precision` of now.
    pub(super) fn note(&self, id: &str, stored: Option<Timestamp>, precision: Duration) {
        if stored.is_some_and(|time| Timestamp::now().since(time) < precision) {
            return;
        }
        let mut ids = self.ids.lock();
        if ids.len() < MAX_PENDING {
            ids.insert(id.to_owned());
        }
        self.noted.notify_one();
    }

    pub(super) async fn keep_recording(self: Arc<Self>) {
        loop {
            self.noted.notified().await;
            if let Err(error) = self.write().await {
                tracing::warn!(%error, "cannot record when keys were last used");
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    /// Before showing these times: lets them include what this node has seen, if the store is
    /// quick.
    pub(super) async fn catch_up(&self) {
        let _ = tokio::time::timeout(Duration::from_secs(3), self.write()).await;
    }

    async fn write(&self) -> Result<()> {
        let _turn = self.writing.lock().await;
        let ids: Vec<_> = self.ids.lock().iter().cloned().collect();
        if ids.is_empty() {
            return Ok(());
        }
        let tx = self.store.write_chore().await?;
        tx.mark_used(&ids);
        tx.commit().await?;
        let mut left = self.ids.lock();
        for id in &ids {
            left.remove(id);
        }
        Ok(())
    }
}
