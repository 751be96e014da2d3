//! What handlers are given.

use std::sync::Arc;

use tokio::sync::Semaphore;
use utoipa_axum::router::OpenApiRouter;

use crate::{
    base::{Metrics, Network, Shutdown, queues::Room},
    fleet::FleetOperations,
    gateway::Gateway,
    operators::Operators,
    webhooks::Webhooks,
};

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
    /// For the requests that are under way, and for those that cut off when that is full.
    pub(crate) requests: Room,
    pub(crate) cutoffs: Room,
    /// A permit for each long poll and event stream.
    pub(crate) waiting_room: Arc<Semaphore>,
    /// A permit for each byte of the large request bodies that are being read.
    pub(crate) body_room: Semaphore,
}
