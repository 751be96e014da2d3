//! Raising on this node the signals that the others have committed.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use tokio::sync::Notify;

use crate::{base::Result, model::Signal, store::Store};

/// The longest that a change takes to be noticed when a NOTIFY is lost.
const POLL: Duration = Duration::from_millis(250);
/// The same while none can come, as behind a pooler.
const DEAF_POLL: Duration = Duration::from_millis(50);
/// However fast other nodes commit, their signals are read no more often than this.
const POLL_GAP: Duration = Duration::from_millis(2);
const SIGNALS_AT_ONCE: i64 = 256;

pub(super) async fn follow_signals(store: Store, mut seen: i64) {
    let (notified, deaf) = (Notify::new(), AtomicBool::new(true));
    let listening = async {
        loop {
            match store.notifications().await {
                Ok(Some(mut notifications)) => {
                    deaf.store(false, Ordering::Relaxed);
                    while let Ok(author) = notifications.next().await {
                        if author.is_some_and(|author| !store.has_raised(&author)) {
                            notified.notify_one();
                        }
                    }
                    deaf.store(true, Ordering::Relaxed);
                    notified.notify_one();
                }
                Ok(None) => {
                    tracing::info!("the database is behind a pooler; polling it for changes");
                    return std::future::pending().await;
                }
                Err(error) => tracing::debug!(%error, "cannot listen for changes"),
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    };
    let polling = async {
        let mut interrupted = false;
        loop {
            match pass_on(&store, &mut seen).await {
                // A failover may have lost or replayed some.
                Ok(_) if std::mem::take(&mut interrupted) => {
                    store.signals().raise(Signal::Everything)
                }
                Ok(true) => continue,
                Ok(false) => {}
                Err(_) => interrupted = true,
            }
            tokio::time::sleep(POLL_GAP).await;
            let often = deaf.load(Ordering::Relaxed) && !interrupted;
            let _ = tokio::time::timeout(if often { DEAF_POLL } else { POLL }, notified.notified())
                .await;
        }
    };
    tokio::select! {
        () = listening => {}
        () = polling => {}
    }
}

/// Raises here what other nodes have signalled. Returns whether there may be more.
async fn pass_on(store: &Store, seen: &mut i64) -> Result<bool> {
    let db = store.read_first().await?;
    // The row that was seen last comes too. If it is gone, there is no telling what was missed.
    let mut rows = db.signals_after(*seen - 1, SIGNALS_AT_ONCE).await?.into_iter().peekable();
    let more = rows.len() as i64 == SIGNALS_AT_ONCE;
    let unbroken = match *seen {
        0 => rows.peek().is_none_or(|first| first.key == 1),
        seen => rows.next_if(|row| row.key == seen).is_some(),
    };
    if !unbroken {
        *seen = db.last_signal().await?;
        store.signals().raise(Signal::Everything);
        return Ok(false);
    }
    for row in rows {
        *seen = row.key;
        if !store.has_raised(&row.author) {
            row.list.into_iter().for_each(|signal| store.signals().raise(signal));
        }
    }
    Ok(more)
}
