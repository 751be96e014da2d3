//! Agents' sockets. One task owns each, from [`handshake`] through [`connection`] to its close.

mod connection;
mod dispatching;
mod framing;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod handshake;
mod held_events;
mod peer;
mod services;
mod socket;
mod under_way;

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::{handshake::RESTARTING, services::Services};
use crate::{
    base::{Error, ErrorCode, Metrics, PendingConnections, Result, Shutdown, Transport},
    fleet::{FleetOperations, authentication::AgentAuthentication},
    journal::alarms::Alarms,
    model::TokenHolder,
};

/// For one agent from one address. A token without its secret can hold no more than this.
const HANDSHAKES_PER_SOURCE: usize = 32;
/// At shutdown agents leave this far apart, or closer if the drain time is too short for that.
const DRAIN_GAP: Duration = Duration::from_millis(2);
const CLOSING_TIME: Duration = Duration::from_secs(3);

pub(crate) struct GatewaySettings {
    pub(crate) heartbeat: Duration,
    pub(crate) max_frame_bytes: u32,
    /// Counting those in their handshake.
    pub(crate) max_connections: usize,
    pub(crate) max_handshakes: usize,
    pub(crate) drain: Duration,
    /// Whether other nodes may take the agents that this one sends away.
    pub(crate) clustered: bool,
}

pub(crate) struct Gateway {
    settings: GatewaySettings,
    authentication: Arc<AgentAuthentication>,
    services: Arc<Services>,
    /// Handshakes in progress.
    pending: PendingConnections,
    sources: RandomState,
    sockets: TaskTracker,
}

impl Gateway {
    pub(crate) fn new(
        settings: GatewaySettings,
        fleet: &FleetOperations,
        alarms: &Arc<Alarms>,
        metrics: &Metrics,
        shutdown: &Shutdown,
    ) -> Self {
        let services = Services {
            connections: fleet.connections.clone(),
            intake: fleet.intake.clone(),
            enforcer: fleet.enforcer.clone(),
            alarms: alarms.clone(),
            activity: fleet.activity.clone(),
            metrics: metrics.clone(),
            shutdown: shutdown.clone(),
            heartbeat: settings.heartbeat,
            max_frame_bytes: settings.max_frame_bytes,
        };
        Self {
            settings,
            authentication: fleet.authentication.clone(),
            services: Arc::new(services),
            pending: PendingConnections::default(),
            sources: RandomState::new(),
            sockets: TaskTracker::new(),
        }
    }

    /// Starts a connection for a token that has been checked, on the stream that `upgraded` will
    /// give.
    pub(crate) async fn open(
        &self,
        holder: TokenHolder,
        address: Option<IpAddr>,
        upgraded: impl Future<Output = Option<(Transport, bytes::Bytes)>> + Send + 'static,
    ) -> Result<()> {
        let secret = self.authentication.secret(&holder).await?;
        let busy = |detail, wait| {
            let wait = Duration::from_secs(fastrand::u64(1..=wait));
            Err(Error::new(ErrorCode::Unavailable, detail).retry_after(wait))
        };
        if self.services.shutdown.has_begun() {
            return busy("This node is shutting down. Try again shortly.", 1);
        }
        if self.sockets.len() >= self.settings.max_connections && !self.pending.make_room() {
            return busy("This node holds as many agents as it can. Try again later.", 15);
        }
        if self.pending.len() >= self.settings.max_handshakes && !self.pending.make_room() {
            return busy("Too many agents are connecting at once. Try again shortly.", 3);
        }

        let (source, evicted) =
            (self.sources.hash_one((holder.access.agent, address)), CancellationToken::new());
        let slot = self.pending.enter(source, evicted.clone());
        let share = (self.settings.max_handshakes / 4).clamp(1, HANDSHAKES_PER_SOURCE);
        self.pending.thin_out(source, share);
        let visitor = handshake::Visitor { holder, secret, address, slot, evicted };
        // Boxed, so that an agent's task keeps no room for a handshake that is over.
        let greeting = Box::pin(handshake::greet(self.services.clone(), visitor, upgraded));
        self.sockets.spawn(async move {
            if let Some(connection) = greeting.await {
                connection.run().await;
            }
        });
        Ok(())
    }

    /// Sends the agents away a few at a time, so that they do not all redial at once.
    pub(crate) async fn drain(&self) {
        let connections = self.services.connections.all();
        let span = self.settings.drain.min(DRAIN_GAP.saturating_mul(connections.len() as u32));
        let started = Instant::now();
        for (index, handle) in connections.iter().enumerate() {
            let at = started + span.mul_f64(index as f64 / connections.len() as f64);
            if at > Instant::now() {
                tokio::time::sleep_until(at).await;
            }
            // Alone on its database the node is the hub, and there is no point in coming back
            // early.
            let left = if self.settings.clustered {
                Duration::ZERO
            } else {
                span.saturating_sub(started.elapsed())
            };
            handle.close(RESTARTING.retry_within(
                left + Duration::from_millis(100),
                left + span + Duration::from_secs(1),
            ));
        }
        self.sockets.close();
        let _ = tokio::time::timeout(CLOSING_TIME, self.sockets.wait()).await;
    }
}
