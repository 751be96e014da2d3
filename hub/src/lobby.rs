//! Where connections wait that have proved nothing yet. When room is short, the one that has
//! dawdled longest makes way, so filling the lobby keeps nobody else out.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio_util::sync::CancellationToken;

use crate::sync::Lock;

/// Nobody makes way for a stranger sooner than this: an honest peer needs a round trip or two.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub(crate) struct Lobby(Arc<Lock<Seats>>);

#[derive(Default)]
struct Seats {
    issued: u64,
    by_age: BTreeMap<u64, Occupant>,
    by_party: BTreeSet<(u64, u64)>,
}

struct Occupant {
    since: Instant,
    party: u64,
    evict: CancellationToken,
}

/// Frees its place when dropped.
pub(crate) struct Seat {
    lobby: Lobby,
    number: u64,
}

impl Lobby {
    /// `evict` is cancelled if the newcomer later has to make way. `party` groups the connections
    /// that come from one source.
    pub(crate) fn enter(&self, party: u64, evict: CancellationToken) -> Seat {
        let mut seats = self.0.lock();
        seats.issued += 1;
        let number = seats.issued;
        seats.by_age.insert(number, Occupant { since: Instant::now(), party, evict });
        seats.by_party.insert((party, number));
        Seat { lobby: self.clone(), number }
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().by_age.len()
    }

    /// Evicts the oldest occupant, if it has had its time. Returns whether it did.
    pub(crate) fn make_room(&self) -> bool {
        let mut seats = self.0.lock();
        let oldest = seats.by_age.first_key_value().filter(|(_, old)| old.since.elapsed() >= GRACE);
        let Some((&number, _)) = oldest else { return false };
        seats.evict(number);
        true
    }

    /// Evicts all but the newest `keep` of `party`.
    pub(crate) fn thin_out(&self, party: u64, keep: usize) {
        let mut seats = self.0.lock();
        while let Some(&(_, number)) =
            seats.by_party.range((party, 0)..=(party, u64::MAX)).nth_back(keep)
        {
            seats.evict(number);
        }
    }
}

impl Seats {
    fn remove(&mut self, number: u64) -> Option<Occupant> {
        let occupant = self.by_age.remove(&number)?;
        self.by_party.remove(&(occupant.party, number));
        Some(occupant)
    }

    fn evict(&mut self, number: u64) {
        if let Some(occupant) = self.remove(number) {
            occupant.evict.cancel();
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.lobby.0.lock().remove(self.number);
    }
}
