//! A bounded amount of something, of which no party can take all.

use std::{collections::HashMap, sync::Arc};

use crate::base::{
    error::{Error, ErrorCode, Result},
    sync::Lock,
};

/// A party gets more only while it holds less than this many times what is free. So one party can
/// fill three quarters of the room, two can fill six sevenths, and a newcomer finds some left.
const SHARE: usize = 3;

pub(crate) struct Room(Arc<Lock<State>>);

struct State {
    size: usize,
    taken: usize,
    held: HashMap<Arc<str>, usize>,
}

/// Is given back when it is dropped.
pub(crate) struct Place {
    room: Arc<Lock<State>>,
    party: Arc<str>,
    amount: usize,
}

impl Room {
    pub(crate) fn new(size: usize) -> Self {
        Self(Arc::new(Lock::new(State { size, taken: 0, held: HashMap::new() })))
    }

    /// Never waits. The last to be let in may go over the size by its `amount`.
    pub(crate) fn take(&self, party: &str, amount: usize) -> Result<Place> {
        let mut state = self.0.lock();
        let held = state.held.get_key_value(party).map(|(party, held)| (party.clone(), *held));
        let (party, held) = held.unwrap_or_else(|| (party.into(), 0));
        if held >= SHARE * state.size.saturating_sub(state.taken) {
            return Err(if held == 0 {
                let detail = "This node has as many requests under way as it takes.";
                Error::new(ErrorCode::Unavailable, format!("{detail} Try again shortly."))
            } else {
                let detail = "You have as many requests under way as one caller may.";
                Error::new(ErrorCode::RateLimited, format!("{detail} Wait for some of them."))
            });
        }
        state.taken += amount;
        state.held.insert(party.clone(), held + amount);
        Ok(Place { room: self.0.clone(), party, amount })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.room.lock();
        state.taken -= self.amount;
        match state.held.get_mut(&self.party) {
            Some(held) if *held > self.amount => *held -= self.amount,
            _ => _ = state.held.remove(&self.party),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn greedy_parties_leave_room_for_a_newcomer() {
        let room = Room::new(64);
        let fill = |party| Vec::from_iter(std::iter::from_fn(|| room.take(party, 1).ok()));
        let places = [fill("a"), fill("b"), fill("c"), fill("d")];
        assert_eq!(places.each_ref().map(Vec::len), [48, 12, 3, 1]);
        let refusal = |party| room.take(party, 1).err().map(|error| error.code());
        assert_eq!(refusal("a"), Some(ErrorCode::RateLimited));
        assert_eq!(refusal("e"), Some(ErrorCode::Unavailable));

        drop(places);
        assert!(room.0.lock().held.is_empty());
        assert_eq!(fill("a").len(), 48);
    }
}
