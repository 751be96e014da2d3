//! What handlers are given.

use std::sync::Arc;

use utoipa_axum::router::OpenApiRouter;

use crate::{
    base::{Metrics, Network, Shutdown, queues::Room},
    fleet::FleetOperations,
    gateway::Gateway,
    operators::Operators,
    webhooks::Webhooks,
};

const ANSWER_BYTES: usize = 256 << 20;

pub(super) type Routes = OpenApiRouter<Arc<App>>;

/// The operations that a handler may call. The store is not among them.
pub(crate) struct App {
    pub(crate) fleet: Arc<FleetOperations>,
    pub(crate) operators: Operators,
    pub(crate) webhooks: Webhooks,
    pub(crate) gateway: Gateway,
    pub(crate) metrics: Metrics,
    pub(crate) shutdown: Shutdown,
    pub(crate) public_url: Option<String>,
    pub(crate) trusted_proxies: Vec<Network>,
    pub(crate) rooms: Rooms,
}

/// The bounds on what requests hold at one time. No caller can take all of any.
pub(crate) struct Rooms {
    /// For the requests that are under way, and for those that cut off when that is full.
    pub(super) requests: Room,
    pub(super) cutoffs: Room,
    /// For long polls and event streams.
    pub(super) waiting: Room,
    /// For the bytes of large bodies that are being read, and of large answers being written.
    pub(super) bodies: Room,
    pub(super) answers: Room,
}

impl Rooms {
    pub(crate) fn new(requests: usize, cutoffs: usize, waiting: usize, body_bytes: usize) -> Self {
        Self {
            requests: Room::new(requests),
            cutoffs: Room::new(cutoffs),
            waiting: Room::of("waiting requests and open streams", waiting),
            bodies: Room::of("large requests arriving", body_bytes),
            answers: Room::of("large answers waiting to be read", ANSWER_BYTES),
        }
    }
}
