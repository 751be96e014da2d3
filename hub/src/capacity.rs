//! How a node shares out its descriptors and memory, so that agents can never lock operators out.

use crate::webhooks::REQUESTS_AT_ONCE;

/// Kept back for the database, logs, mail and two webhooks.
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
    /// Requests that are under way, and further ones that cut somebody off. The connections that
    /// are left over are for callers who have yet to be checked.
    pub(crate) requests: usize,
    pub(crate) cutoffs: usize,
    /// Long polls and event streams. They leave room for short requests.
    pub(crate) waiting: usize,
    /// Webhooks that are sent to at one time.
    pub(crate) webhooks: usize,
}

impl Capacity {
    pub(crate) fn new(max_connections: usize) -> Self {
        let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        let limit = limit.and_then(|limit| usize::try_from(limit).ok()).unwrap_or(usize::MAX);
        let http = (limit / 5).clamp(16, MAX_HTTP_CONNECTIONS);
        let webhooks = (limit / 1024).clamp(2, 16);
        let own = OWN_USE + (webhooks - 2) * REQUESTS_AT_ONCE;
        let agents = limit.saturating_sub(http + own).clamp(1, max_connections);
        Self {
            agents,
            http,
            requests: http * 3 / 4,
            cutoffs: http / 8,
            waiting: http / 2,
            webhooks,
        }
    }
}
