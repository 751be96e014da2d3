//! Telling the other nodes that this one is alive, and clearing up after those that are not.

use std::{collections::HashMap, time::Duration};

use crate::{base::Result, fleet::presence, store::Store};

const BEAT: Duration = Duration::from_secs(2);
/// A node is dead once its beat has stood still for this many of the watcher's own. No clocks are
/// compared, and an outage of the database counts against nobody.
const MISSED_BEATS: u32 = 5;

pub(super) async fn keep_beating(store: Store) {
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
    let tx = store.write_shared().await?;
    tx.beat();
    tx.prune_signals();
    let nodes = tx.nodes().await?;
    tx.commit().await?;

    let before = std::mem::take(watched);
    for (node, beat) in nodes {
        let still = before.get(&node).filter(|(last, _)| *last == beat).map_or(0, |(_, n)| n + 1);
        if still >= MISSED_BEATS {
            tracing::warn!(node, "a node has stopped answering; its agents count as offline");
            remove_node(store, &node, Some(beat)).await?;
        } else {
            watched.insert(node, (beat, still));
        }
    }
    Ok(())
}

/// Marks a node's agents offline and removes it, unless its beat moves on from `last_beat`.
pub(super) async fn remove_node(store: &Store, node: &str, last_beat: Option<i64>) -> Result<()> {
    loop {
        let mut tx = store.write_chore().await?;
        if let Some(last) = last_beat
            && !tx.nodes().await?.iter().any(|(id, beat)| id == node && *beat == last)
        {
            return Ok(());
        }
        if !presence::abandon(&mut tx, node).await? {
            tx.remove_node(node);
            return tx.commit().await;
        }
        tx.commit().await?;
    }
}
