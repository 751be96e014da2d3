//! How nodes on one database keep up with one another. There is no leader: each reads what the
//! others committed, and each watches for the others' death.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use tokio::sync::Notify;

use crate::{base::Result, fleet::presence, hub::Hub, model::Signal, store::Store};

/// The longest that a change takes to be noticed when a NOTIFY is lost.
const POLL: Duration = Duration::from_millis(250);
/// The same while none can come, as behind a pooler.
const DEAF_POLL: Duration = Duration::from_millis(50);
/// However fast other nodes commit, their signals are read no more often than this.
const POLL_GAP: Duration = Duration::from_millis(2);
const SIGNALS_AT_ONCE: i64 = 256;

const BEAT: Duration = Duration::from_secs(2);
/// A node is dead once its beat has stood still for this many of the watcher's own. No clocks are
/// compared, and an outage of the database counts against nobody.
const MISSED_BEATS: u32 = 5;

/// How long a load balancer gets to see `/readyz` fail before the node turns its agents away.
const NOTICE: Duration = Duration::from_secs(3);

/// Enters this node. Alone on its database, it first clears up after the processes before it.
pub(crate) async fn join(hub: &Hub) -> Result<()> {
    let store = hub.store();
    if !store.is_shared() {
        let earlier = store.read().await?.nodes().await?;
        for (node, beat) in earlier {
            bury(store, &node, Some(beat)).await?;
        }
    }
    let mut tx = store.write().await?;
    tx.beat().await?;
    let seen = tx.last_signal().await?;
    tx.commit().await?;
    if store.is_shared() {
        hub.spawn(follow_signals(store.clone(), seen));
        hub.spawn(keep_beating(store.clone()));
    }
    Ok(())
}

/// Goes on serving for a moment after `/readyz` has begun to fail, if other nodes can take over.
pub(crate) async fn give_notice(hub: &Hub) {
    let store = hub.store();
    let has_peers = async {
        let nodes = async { store.read().await?.nodes().await }.await;
        if nodes.is_ok_and(|nodes| nodes.iter().any(|(node, _)| node != store.node())) {
            std::future::pending::<()>().await;
        }
    };
    if store.is_shared() {
        let _ = tokio::time::timeout(NOTICE.min(hub.config().drain), has_peers).await;
    }
}

pub(crate) async fn leave(store: &Store) -> Result<()> {
    bury(store, store.node(), None).await
}

async fn follow_signals(store: Store, mut seen: i64) {
    let (notified, deaf) = (Notify::new(), AtomicBool::new(true));
    let listening = async {
        loop {
            match store.notifications().await {
                Ok(Some(mut notifications)) => {
                    deaf.store(false, Ordering::Relaxed);
                    while notifications.notified().await.is_ok() {
                        notified.notify_one();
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
    let mut db = store.read().await?;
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
        if row.node != store.node() || !store.has_raised(row.key) {
            row.list.into_iter().for_each(|signal| store.signals().raise(signal));
        }
    }
    Ok(more)
}

async fn keep_beating(store: Store) {
    let mut watched = HashMap::new();
    loop {
        tokio::time::sleep(BEAT).await;
        if let Err(error) = beat(&store, &mut watched).await {
            tracing::debug!(%error, "cannot tell the other nodes that this one is alive");
            watched.clear();
        }
    }
}

/// `watched` holds each node's last beat, and for how many rounds it has stood still.
async fn beat(store: &Store, watched: &mut HashMap<String, (i64, u32)>) -> Result<()> {
    let mut tx = store.write().await?;
    tx.beat().await?;
    tx.prune_signals().await?;
    let nodes = tx.nodes().await?;
    tx.commit().await?;

    let before = std::mem::take(watched);
    for (node, beat) in nodes {
        let still = before.get(&node).filter(|(last, _)| *last == beat).map_or(0, |(_, n)| n + 1);
        if still >= MISSED_BEATS {
            tracing::warn!(node, "a node has stopped answering; its agents count as offline");
            bury(store, &node, Some(beat)).await?;
        } else {
            watched.insert(node, (beat, still));
        }
    }
    Ok(())
}

/// Marks a node's agents offline and removes it, unless its beat moves on from `last_beat`.
async fn bury(store: &Store, node: &str, last_beat: Option<i64>) -> Result<()> {
    loop {
        let mut tx = store.write_bulk().await?;
        if let Some(last) = last_beat
            && !tx.nodes().await?.iter().any(|(id, beat)| id == node && *beat == last)
        {
            return Ok(());
        }
        if !presence::abandon(&mut tx, node).await? {
            tx.remove_node(node).await?;
            return tx.commit().await;
        }
        tx.commit().await?;
    }
}
