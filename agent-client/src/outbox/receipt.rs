//! Telling callers what became of their events, without an allocation for each.
//!
//! Consecutive events share a page. The outbox writes to a page until it is settled, and receipts
//! keep it for as long as they live, so a refusal is never forgotten and never kept needlessly.

use std::{
    collections::VecDeque,
    ops::RangeInclusive,
    sync::{Arc, Mutex},
};

use tokio::sync::Notify;

use crate::{
    Error, Refusal, Stopped,
    wait::{lock, until},
};

const EVENTS_PER_PAGE: u64 = 128;

/// Tells what became of one event. Dropping it changes nothing for the event.
#[derive(Debug)]
pub struct Receipt {
    page: Arc<Page>,
    number: u64,
}

impl Receipt {
    /// Waits until the hub has the event on disk. Fails with [`Error::Refused`] if it never will,
    /// and with [`Error::Dropped`] or [`Error::Stopped`] if the agent gave up before it knew.
    pub async fn acknowledged(&self) -> Result<(), Error> {
        until(&self.page.changed, || self.outcome()).await
    }

    fn outcome(&self) -> Option<Result<(), Error>> {
        let entries = lock(&self.page.entries);
        if self.number > entries.settled {
            return entries.stopped.clone().map(|why| Err(Error::Stopped(why)));
        }
        Some(match entries.losses.iter().find(|(numbers, _)| numbers.contains(&self.number)) {
            Some((_, Loss::Refused(refusal))) => Err(Error::Refused(refusal.clone())),
            Some((_, Loss::Dropped)) => Err(Error::Dropped),
            None => Ok(()),
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Loss {
    Refused(Refusal),
    Dropped,
}

#[derive(Debug)]
struct Page {
    numbers: RangeInclusive<u64>,
    entries: Mutex<Entries>,
    changed: Notify,
}

#[derive(Debug, Default)]
struct Entries {
    settled: u64,
    losses: Vec<(RangeInclusive<u64>, Loss)>,
    stopped: Option<Stopped>,
}

/// The pages of this process's stream that are not settled to their end, in order.
#[derive(Default)]
pub(super) struct Receipts(VecDeque<Arc<Page>>);

impl Receipts {
    pub(super) fn issue(&mut self, number: u64) -> Receipt {
        if let Some(page) = self.0.back().filter(|page| page.numbers.contains(&number)) {
            return Receipt { page: page.clone(), number };
        }
        // Or a long outage with a large spool would pile up pages that nobody can read.
        while self.0.pop_back_if(|page| Arc::strong_count(page) == 1).is_some() {}
        let numbers = number..=number + EVENTS_PER_PAGE - 1;
        let page = Arc::new(Page { numbers, entries: Mutex::default(), changed: Notify::new() });
        self.0.push_back(page.clone());
        Receipt { page, number }
    }

    /// Settles every event up to `through` that is not settled yet, in the same way.
    pub(super) fn settle(&mut self, through: u64, loss: Option<&Loss>) {
        for page in self.0.iter().take_while(|page| *page.numbers.start() <= through) {
            let mut entries = lock(&page.entries);
            let numbers = entries.settled + 1..=through;
            entries.losses.extend(loss.map(|loss| (numbers, loss.clone())));
            entries.settled = through;
            drop(entries);
            page.changed.notify_waiters();
        }
        while self.0.pop_front_if(|page| *page.numbers.end() <= through).is_some() {}
    }

    pub(super) fn abandon(&mut self, why: &Stopped) {
        for page in self.0.drain(..) {
            lock(&page.entries).stopped = Some(why.clone());
            page.changed.notify_waiters();
        }
    }
}
