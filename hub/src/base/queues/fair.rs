//! A queue that serves its parties in rotation.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use tokio::{
    sync::oneshot,
    time::{Instant, timeout},
};

use crate::base::error::{Error, ErrorCode, Result};

/// A party whose oldest item has waited this long may add no more.
const BEHIND: Duration = Duration::from_secs(5);
/// Nobody waits longer for the outcome of an item.
const PATIENCE: Duration = Duration::from_secs(15);

pub(crate) struct FairQueue<T> {
    /// Each item with when it came. No list is empty.
    items: HashMap<Arc<str>, VecDeque<(Instant, T)>>,
    rotation: VecDeque<Arc<str>>,
}

impl<T> Default for FairQueue<T> {
    fn default() -> Self {
        Self { items: HashMap::new(), rotation: VecDeque::new() }
    }
}

impl<T> FairQueue<T> {
    pub(crate) fn push(&mut self, party: &str, item: T) -> Result<()> {
        let now = Instant::now();
        match self.items.get_mut(party) {
            Some(items) if now - items[0].0 > BEHIND => {
                let detail = "The hub is behind with earlier requests. Try again shortly.";
                return Err(Error::new(ErrorCode::Unavailable, detail));
            }
            Some(items) => items.push_back((now, item)),
            None => {
                let party = Arc::<str>::from(party);
                self.items.insert(party.clone(), VecDeque::from([(now, item)]));
                self.rotation.push_back(party);
            }
        }
        Ok(())
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        let party = self.rotation.pop_front()?;
        let items = self.items.get_mut(&party)?;
        let (_, item) = items.pop_front()?;
        if items.is_empty() {
            self.items.remove(&party);
        } else {
            self.rotation.push_back(party);
        }
        Some(item)
    }

    pub(crate) fn len(&self) -> usize {
        self.items.values().map(VecDeque::len).sum()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rotation.is_empty()
    }
}

/// Waits for what becomes of a queued item.
pub(crate) async fn answer<T>(receiver: oneshot::Receiver<T>) -> Result<T> {
    match timeout(PATIENCE, receiver).await {
        Ok(answer) => answer.map_err(|_| Error::unavailable("the hub has stopped")),
        Err(_) => Err(Error::unavailable("timed out waiting for the database")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_party_does_not_wait_for_a_busy_ones_backlog() {
        let mut queue = FairQueue::default();
        (1..=3).for_each(|number| queue.push("busy", number).unwrap());
        queue.push("late", 9).unwrap();
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| queue.pop())), [1, 9, 2, 3]);
        assert!(queue.items.is_empty());
    }

    #[test]
    fn only_the_party_that_is_behind_is_refused() {
        let mut queue = FairQueue::default();
        queue.push("busy", 1).unwrap();
        queue.items.get_mut("busy").unwrap()[0].0 -= 2 * BEHIND;
        assert_eq!(queue.push("busy", 2).unwrap_err().code(), ErrorCode::Unavailable);
        queue.push("other", 3).unwrap();
        assert_eq!(queue.pop(), Some(1));
        queue.push("busy", 4).unwrap();
    }
}
