//! A bounded amount of something, of which no party can take all.

use std::{collections::HashMap, sync::Arc};

use crate::base::{
    error::{Error, ErrorCode, Result},
    sync::Lock,
};

/// A party gets more only while it holds less than this many times what is free. So one party can
/// fill three quarters of the room, two can fill six sevenths, and a newcomer finds some left.
const SHARE: usize = 3;

/// Whoever a place is for. The parties of one group share out what one party could take, by the
/// same rule. So whoever can make more parties, as a project can make keys, gains nothing by it.
#[derive(Clone)]
pub(crate) struct Party {
    pub(crate) id: Arc<str>,
    pub(crate) group: Option<Arc<str>>,
}

pub(crate) struct Room(Arc<Lock<State>>);

struct State {
    /// What it holds, for refusals.
    what: &'static str,
    size: usize,
    taken: usize,
    /// By parties and by groups, whose names differ.
    held: HashMap<Arc<str>, usize>,
}

/// Is given back when it is dropped.
pub(crate) struct Place {
    room: Arc<Lock<State>>,
    party: Party,
    amount: usize,
}

impl Room {
    /// A room for requests.
    pub(crate) fn new(size: usize) -> Self {
        Self::of("requests under way", size)
    }

    pub(crate) fn of(what: &'static str, size: usize) -> Self {
        Self(Arc::new(Lock::new(State { what, size, taken: 0, held: HashMap::new() })))
    }

    /// For a party that is in no group.
    pub(crate) fn take(&self, party: &str, amount: usize) -> Result<Place> {
        self.take_for(&Party { id: party.into(), group: None }, amount)
    }

    /// Never waits. The last to be let in may go over the size by its `amount`.
    pub(crate) fn take_for(&self, party: &Party, amount: usize) -> Result<Place> {
        let mut state = self.0.lock();
        let held_by = |name| state.held.get(name).copied().unwrap_or(0);
        let (held, free) = (held_by(&party.id), state.size.saturating_sub(state.taken));
        // What the group could still take before it reaches its own share.
        let free = party.group.as_ref().map_or(free, |group| {
            (SHARE * free).saturating_sub(held_by(group)).div_ceil(SHARE + 1)
        });
        if held >= SHARE * free {
            let what = state.what;
            return Err(if held == 0 {
                let detail = format!("This node has as many {what} as it takes.");
                Error::new(ErrorCode::Unavailable, format!("{detail} Try again shortly."))
            } else {
                let detail = format!("You have as many {what} as one caller may.");
                Error::new(ErrorCode::RateLimited, format!("{detail} Wait for some of them."))
            });
        }
        state.taken += amount;
        party.names().for_each(|name| *state.held.entry(name.clone()).or_default() += amount);
        Ok(Place { room: self.0.clone(), party: party.clone(), amount })
    }
}

impl Party {
    fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        std::iter::once(&self.id).chain(&self.group)
    }
}

#[cfg(test)]
impl Place {
    pub(crate) fn amount(&self) -> usize {
        self.amount
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.room.lock();
        state.taken -= self.amount;
        for name in self.party.names() {
            match state.held.get_mut(name) {
                Some(held) if *held > self.amount => *held -= self.amount,
                _ => _ = state.held.remove(name),
            }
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

    #[test]
    fn a_group_takes_no_more_than_one_party_could_and_shares_that_out() {
        let room = Room::new(64);
        let fill = |id: &str, group: &str| {
            let party = Party { id: id.into(), group: Some(group.into()) };
            Vec::from_iter(std::iter::from_fn(|| room.take_for(&party, 1).ok()))
        };
        let places = ["a", "b", "c", "d"].map(|id| fill(id, "many"));
        assert_eq!(places.each_ref().map(Vec::len), [36, 9, 3, 0]);
        assert_eq!(fill("e", "other").len(), 9);

        drop(places);
        assert!(room.0.lock().held.is_empty());
    }
}
