//! From the upgrade to `welcome`.
//!
//! The token only earns a challenge. Nothing is registered, stored or displaced until `hello` has
//! verified. The connection is then registered before its access is read again, so a revocation
//! either is seen by that read or finds the connection.

use std::{
    future::poll_fn,
    net::IpAddr,
    sync::Arc,
    task::{Poll, ready},
    time::{Duration, Instant},
};

use bytes::Bytes;
use lanyard_protocol::{
    AgentSecret, CloseCode, HubHandshake, Introduction, Message, Session, StreamId, Welcome,
};
use tokio_util::sync::CancellationToken;

use super::{
    connection::{Connection, SILENT},
    held_events::HeldEvents,
    peer::{self, Peer},
    services::Services,
    socket::{Incoming, Socket},
};
use crate::{
    base::{PendingSlot, Transport, random},
    fleet::{
        connections::{Admission, ConnectionHandle},
        intake::job::{Hello, Job},
    },
    model::{CatalogId, Farewell, TokenHolder},
};

/// For each of the upgrade, the `hello` and the store's answer. A `hello` that is not stored this
/// long after its challenge never is.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) const RESTARTING: Farewell = Farewell::new(CloseCode::RESTARTING, "hub_restarting");

/// The holder of a good token.
pub(super) struct Visitor {
    pub(super) holder: TokenHolder,
    pub(super) secret: AgentSecret,
    pub(super) address: Option<IpAddr>,
    pub(super) slot: PendingSlot,
    pub(super) evicted: CancellationToken,
}

pub(super) async fn greet(
    services: Arc<Services>,
    visitor: Visitor,
    upgraded: impl Future<Output = Option<(Transport, Bytes)>>,
) -> Option<Box<Connection>> {
    let (transport, unread) = tokio::time::timeout(PATIENCE, upgraded).await.ok()??;
    let mut socket = Socket::new(transport, unread);
    let count = |outcome| {
        services.metrics.handshakes_pending.dec();
        services.metrics.handshakes.add(outcome, 1);
    };
    services.metrics.handshakes_pending.inc();

    let until = Instant::now() + PATIENCE;
    let proof = tokio::select! {
        proof = challenge(&services, &visitor, &mut socket) => proof,
        () = tokio::time::sleep(PATIENCE) => Err(SILENT),
        () = visitor.evicted.cancelled() => Err(Farewell::BUSY),
    };
    let Visitor { holder, address, slot, .. } = visitor;
    let (session, mut hello) = match proof {
        Ok(proof) => proof,
        Err(farewell) => {
            count(farewell.reason);
            drop(slot);
            socket.close(farewell).await;
            return None;
        }
    };

    let handle = Arc::new(ConnectionHandle::new(holder, address, &hello));
    let mut peer = Peer { services: services.clone(), handle, session, socket };
    let held = if hello.additions.slots { std::mem::take(&mut hello.commands) } else { Vec::new() };
    let admitted = join(&mut peer, hello, until).await;
    drop(slot);
    match admitted {
        Ok(Welcomed { vouched, catalog }) => {
            count("welcomed");
            Some(Box::new(Connection::new(peer, held, HeldEvents::new(vouched), catalog)))
        }
        Err(farewell) => {
            count(farewell.reason);
            peer.leave(farewell).await;
            None
        }
    }
}

async fn challenge(
    services: &Services,
    visitor: &Visitor,
    socket: &mut Socket,
) -> Result<(Session, Introduction), Farewell> {
    let (handshake, frame) = HubHandshake::start(&visitor.secret, random::bytes());
    services.metrics.frames_sent.inc();
    socket.send(frame)?;
    let hello = poll_fn(|cx| {
        loop {
            ready!(socket.poll_flush(cx))?;
            if let Incoming::Frame(frame) = ready!(socket.poll_receive(cx))? {
                return Poll::Ready(Ok::<_, Farewell>(frame));
            }
        }
    });
    let hello = hello.await?;
    services.metrics.frames_received.inc();
    let TokenHolder { access, agent_id, .. } = &visitor.holder;
    let proof = handshake.clone().accept(&hello, Instant::now()).map_err(|violation| {
        let farewell =
            peer::refuse(services, (access.project, agent_id), visitor.address, &violation);
        // Only the holder of the secret gets a word on the agent's page.
        if let Some(detail) = farewell.detail.filter(|_| handshake.is_signed(&hello)) {
            let (holder, nobody) = (visitor.holder.clone(), Introduction::new([0; 16]));
            let handle = Arc::new(ConnectionHandle::new(holder, visitor.address, &nobody));
            services.intake.submit(&handle, Job::Malformed(detail));
        }
        farewell
    })?;
    socket.allow(services.max_frame_bytes as usize);
    Ok(proof)
}

/// What the agent has been told.
struct Welcomed {
    /// The stream that `hello` named, and how far it is settled.
    vouched: Option<(StreamId, u64)>,
    /// The catalogue that it is to send.
    catalog: Option<CatalogId>,
}

async fn join(peer: &mut Peer, hello: Introduction, until: Instant) -> Result<Welcomed, Farewell> {
    let (services, handle) = (peer.services.clone(), peer.handle.clone());
    if !services.connections.add(&handle) {
        return Err(Farewell::new(CloseCode::TRY_LATER, "too_many_connections").retry_soon());
    }
    // After registering, so that a drain either finds the connection or is seen here.
    if services.shutdown.has_begun() {
        return Err(RESTARTING.retry_soon());
    }
    let Introduction { info, additions, dial, stream, catalog, .. } = hello;
    let catalog = catalog.filter(|_| additions.catalog && !handle.send_only);
    let catalog = catalog.map(|digest| CatalogId::new(handle.project, digest));
    let (dial, stream) = if additions.copies { (dial, stream) } else { (None, None) };
    let dial = dial.map(|dial| dial.try_into().unwrap_or(i64::MAX));
    services
        .intake
        .submit(&handle, Job::Join(Box::new(Hello { info, dial, stream, catalog, until })));
    let admission = tokio::time::timeout(PATIENCE, poll_fn(|cx| handle.poll_admission(cx)));
    let Admission { last, lacks_catalog } =
        admission.await.map_err(|_| Farewell::BUSY.retry_soon())??;

    let mut welcome = Welcome::new(
        &handle.agent_id,
        services.heartbeat.as_millis() as u32,
        services.max_frame_bytes,
    );
    (welcome.additions, welcome.send_catalog) = (additions, lacks_catalog);
    (welcome.through, welcome.check) = (last.map(|it| it.0), last.and_then(|it| it.1));
    // The time that the store took is not the agent's silence.
    let now = Instant::now();
    peer.session.set_reading(false, now);
    peer.send(&Message::Welcome(welcome), now)?;
    let vouched = stream.map(|stream| (stream, last.map_or(0, |it| it.0)));
    Ok(Welcomed { vouched, catalog: catalog.filter(|_| lacks_catalog) })
}
