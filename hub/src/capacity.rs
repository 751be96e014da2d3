//! How a node shares out its descriptors and memory, so that agents can never lock operators out.

use crate::Config;

/// Kept back for the database, logs, mail and webhooks.
const OWN_USE: usize = 64;
const MAX_HTTP_CONNECTIONS: usize = 4096;
/// For all large request bodies together, while they arrive.
pub(crate) const BODY_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// Agent sockets, counting those in their handshake.
    pub(crate) agents: usize,
    /// Connections that are not, or not yet, an agent's.
    pub(crate) http: usize,
    /// Long polls and event streams. They leave room for short requests.
    pub(crate) waiting: usize,
}

impl Capacity {
    pub(crate) fn new(config: &Config) -> Self {
        let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        let limit = limit.and_then(|limit| usize::try_from(limit).ok()).unwrap_or(usize::MAX);
        let http = (limit / 5).clamp(16, MAX_HTTP_CONNECTIONS);
        let agents = limit.saturating_sub(http + OWN_USE).clamp(1, config.max_connections);
        Self { agents, http, waiting: http / 2 }
    }
}
