//! Connections that have proved nothing yet. When room is short the oldest is evicted, so opening
//! many connections and staying silent keeps nobody else out.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio_util::sync::CancellationToken;

use super::sync::Lock;

/// Nobody makes way for a stranger sooner than this: an honest peer needs a round trip or two.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub(crate) struct PendingConnections(Arc<Lock<Slots>>);

#[derive(Default)]
struct Slots {
    issued: u64,
    by_age: BTreeMap<u64, Waiting>,
    by_source: BTreeSet<(u64, u64)>,
}

struct Waiting {
    since: Instant,
    source: u64,
    evict: CancellationToken,
}

/// One pending connection. It stops counting as one when this is dropped.
pub(crate) struct PendingSlot {
    all: PendingConnections,
    number: u64,
}

impl PendingConnections {
    /// `evict` is cancelled if the newcomer later has to make way. `source` groups the connections
    /// that come from one place.
    pub(crate) fn enter(&self, source: u64, evict: CancellationToken) -> PendingSlot {
        let mut slots = self.0.lock();
        slots.issued += 1;
        let number = slots.issued;
        slots.by_age.insert(number, Waiting { since: Instant::now(), source, evict });
        slots.by_source.insert((source, number));
        PendingSlot { all: self.clone(), number }
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().by_age.len()
    }

    /// Evicts the oldest, if it has had its time. Returns whether it did.
    pub(crate) fn make_room(&self) -> bool {
        let mut slots = self.0.lock();
        let oldest = slots.by_age.first_key_value().filter(|(_, old)| old.since.elapsed() >= GRACE);
        let Some((&number, _)) = oldest else { return false };
        slots.evict(number);
        true
    }

    /// Evicts all but the newest `keep` of `source`.
    pub(crate) fn thin_out(&self, source: u64, keep: usize) {
        let mut slots = self.0.lock();
        while let Some(&(_, number)) =
            slots.by_source.range((source, 0)..=(source, u64::MAX)).nth_back(keep)
        {
            slots.evict(number);
        }
    }
}

impl Slots {
    fn remove(&mut self, number: u64) -> Option<Waiting> {
        let waiting = self.by_age.remove(&number)?;
        self.by_source.remove(&(waiting.source, number));
        Some(waiting)
    }

    fn evict(&mut self, number: u64) {
        if let Some(waiting) = self.remove(number) {
            waiting.evict.cancel();
        }
    }
}

impl Drop for PendingSlot {
    fn drop(&mut self) {
        self.all.0.lock().remove(self.number);
    }
}
