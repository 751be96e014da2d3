//! How nodes on one database keep up with one another. There is no leader: each reads what the
//! others committed, and each watches for the others' death.

mod liveness;
mod relay;

use std::time::Duration;

use self::{
    liveness::{keep_beating, remove_node},
    relay::follow_signals,
};
use crate::{
    base::{Result, Tasks},
    store::Store,
};

/// How long a load balancer gets to see `/readyz` fail before the node turns its agents away.
const NOTICE: Duration = Duration::from_secs(3);

/// Enters this node. Alone on its database, it first clears up after the processes before it.
pub(crate) async fn join(store: &Store, tasks: &Tasks) -> Result<()> {
    if !store.is_shared() {
        let earlier = store.read().await?.nodes().await?;
        for (node, beat) in earlier {
            remove_node(store, &node, Some(beat)).await?;
        }
    }
    let tx = store.write_chore().await?;
    tx.beat();
    let seen = tx.last_signal().await?;
    tx.commit().await?;
    if store.is_shared() {
        tasks.spawn(follow_signals(store.clone(), seen));
        tasks.spawn(keep_beating(store.clone()));
    }
    Ok(())
}

/// Goes on serving for a moment after `/readyz` has begun to fail, if other nodes can take over.
pub(crate) async fn give_notice(store: &Store, drain: Duration) {
    let has_peers = async {
        let nodes = async { store.read().await?.nodes().await }.await;
        if nodes.is_ok_and(|nodes| nodes.iter().any(|(node, _)| node != store.node())) {
            std::future::pending::<()>().await;
        }
    };
    if store.is_shared() {
        let _ = tokio::time::timeout(NOTICE.min(drain), has_peers).await;
    }
}

pub(crate) async fn leave(store: &Store) -> Result<()> {
    remove_node(store, store.node(), None).await
}
