//! Agents' sockets. One task owns each, from [`handshake`] through [`connection`] to its close.

mod connection;
mod framing;
mod handshake;
mod peer;
mod socket;

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    time::Duration,
};

use lanyard_protocol::CloseCode;
use tokio::time::Instant;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    base::{Error, ErrorCode, PendingConnections, Result, Transport},
    capacity::Capacity,
    fleet::credentials,
    hub::Hub,
    model::{Farewell, TokenHolder},
};

/// For one agent from one address. A token without its secret can hold no more than this.
const HANDSHAKES_PER_SOURCE: usize = 32;
/// At shutdown agents leave this far apart, or closer if the drain time is too short for that.
const DRAIN_GAP: Duration = Duration::from_millis(2);
const CLOSING_TIME: Duration = Duration::from_secs(3);

const RESTARTING: Farewell = Farewell::new(CloseCode::RESTARTING, "hub_restarting");

pub(crate) struct Gateway {
    capacity: usize,
    /// Handshakes in progress.
    pending: PendingConnections,
    sources: RandomState,
    sockets: TaskTracker,
}

impl Gateway {
    pub(crate) fn new(capacity: Capacity) -> Self {
        Self {
            capacity: capacity.agents,
            pending: PendingConnections::default(),
            sources: RandomState::new(),
            sockets: TaskTracker::new(),
        }
    }
}

/// Starts a connection for a token that has been checked, on the stream that `upgraded` will give.
pub(crate) async fn open(
    hub: &Hub,
    holder: TokenHolder,
    address: Option<IpAddr>,
    upgraded: impl Future<Output = Option<(Transport, bytes::Bytes)>> + Send + 'static,
) -> Result<()> {
    let gateway = hub.gateway();
    let secret = credentials::secret(hub, &holder.credential).await?;
    let busy = |detail, wait| {
        let wait = Duration::from_secs(fastrand::u64(1..=wait));
        Err(Error::new(ErrorCode::Unavailable, detail).retry_after(wait))
    };
    if hub.draining().is_cancelled() {
        return busy("This node is shutting down. Try again shortly.", 1);
    }
    if gateway.sockets.len() >= gateway.capacity && !gateway.pending.make_room() {
        return busy("This node holds as many agents as it can. Try again later.", 15);
    }
    if gateway.pending.len() >= hub.config().max_handshakes && !gateway.pending.make_room() {
        return busy("Too many agents are connecting at once. Try again shortly.", 3);
    }

    let (source, evicted) =
        (gateway.sources.hash_one((holder.access.agent, address)), CancellationToken::new());
    let slot = gateway.pending.enter(source, evicted.clone());
    let share = (hub.config().max_handshakes / 4).clamp(1, HANDSHAKES_PER_SOURCE);
    gateway.pending.thin_out(source, share);
    let visitor = handshake::Visitor { holder, secret, address, slot, evicted };
    // Boxed, so that an agent's task keeps no room for a handshake that is over.
    let greeting = Box::pin(handshake::greet(hub.clone(), visitor, upgraded));
    gateway.sockets.spawn(async move {
        if let Some(connection) = greeting.await {
            connection.run().await;
        }
    });
    Ok(())
}

/// Sends the agents away a few at a time, so that they do not all redial at once.
pub(crate) async fn drain(hub: &Hub) {
    let connections = hub.enforcer().connections.all();
    let span = hub.config().drain.min(DRAIN_GAP.saturating_mul(connections.len() as u32));
    let started = Instant::now();
    for (index, handle) in connections.iter().enumerate() {
        let at = started + span.mul_f64(index as f64 / connections.len() as f64);
        if at > Instant::now() {
            tokio::time::sleep_until(at).await;
        }
        // Alone on its database the node is the hub, and there is no point in coming back early.
        let left = if hub.store().is_shared() {
            Duration::ZERO
        } else {
            span.saturating_sub(started.elapsed())
        };
        handle.close(
            RESTARTING.retry_within(
                left + Duration::from_millis(100),
                left + span + Duration::from_secs(1),
            ),
        );
    }
    let sockets = &hub.gateway().sockets;
    sockets.close();
    let _ = tokio::time::timeout(CLOSING_TIME, sockets.wait()).await;
}
