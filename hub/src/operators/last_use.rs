//! When API keys and login sessions were last used. Requests never wait for this write, so a busy
//! or full store does not lock an operator out.

use std::{collections::HashSet, time::Duration};

use tokio::sync::{Mutex, Notify};

use crate::{
    base::{Lock, Result, Timestamp},
    hub::Hub,
};

const PRECISION: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(500);
const MAX_PENDING: usize = 10_000;

#[derive(Default)]
pub(super) struct Pending {
    ids: Lock<HashSet<String>>,
    noted: Notify,
    writing: Mutex<()>,
}

pub(super) fn note(hub: &Hub, id: &str, stored: Option<Timestamp>) {
    if stored.is_some_and(|time| Timestamp::now().since(time) < PRECISION) {
        return;
    }
    let pending = &hub.operators().last_use;
    let mut ids = pending.ids.lock();
    if ids.len() < MAX_PENDING {
        ids.insert(id.to_owned());
    }
    pending.noted.notify_one();
}

pub(crate) async fn keep_recording(hub: Hub) {
    loop {
        hub.operators().last_use.noted.notified().await;
        if let Err(error) = write(&hub).await {
            tracing::warn!(%error, "cannot record when keys were last used");
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Before showing these times: lets them include what this node has seen, if the store is quick.
pub(super) async fn catch_up(hub: &Hub) {
    let _ = tokio::time::timeout(Duration::from_secs(3), write(hub)).await;
}

async fn write(hub: &Hub) -> Result<()> {
    let pending = &hub.operators().last_use;
    let _turn = pending.writing.lock().await;
    let ids: Vec<_> = pending.ids.lock().iter().cloned().collect();
    if ids.is_empty() {
        return Ok(());
    }
    let mut tx = hub.store().write_bulk().await?;
    tx.mark_used(&ids).await?;
    tx.commit().await?;
    let mut left = pending.ids.lock();
    for id in &ids {
        left.remove(id);
    }
    Ok(())
}
