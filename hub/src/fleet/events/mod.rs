//! Events, and reading them.
//!
//! They are numbered across the hub under one lock that is held until the commit. So they become
//! visible in order, and a cursor, which is such a number, never passes one that commits later.

pub(super) mod watch;

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use self::watch::Watch;
use crate::{
    base::{Cursor, Error, Page, Result, Shutdown, queues::Gate},
    model::{Event, EventSearch, Period, Signal},
    store::{Store, together},
};

/// A page ends early once it holds this much.
const PAGE_BYTES: i64 = 1 << 20;

/// One fewer than the store has connections for ordinary reads, so that others find one free.
const READS_AT_ONCE: usize = 3;

pub(crate) struct Events {
    store: Store,
    shutdown: Shutdown,
    pub(super) watch: Arc<Watch>,
    /// One event can wake thousands of one party's readers, so parties take turns.
    turns: Gate,
}

impl Events {
    pub(super) fn new(store: Store, shutdown: Shutdown, watch: Arc<Watch>) -> Self {
        Self { store, shutdown, watch, turns: Gate::new(READS_AT_ONCE) }
    }

    /// The next events after `after`, waiting up to `wait` for there to be one.
    pub(crate) async fn read(
        &self,
        party: &str,
        search: &EventSearch,
        mut after: Cursor,
        limit: usize,
        wait: Duration,
    ) -> Result<Page<Event>> {
        let (deadline, filter) = (Instant::now() + wait, &search.filter);
        loop {
            let moment = self.store.signals().now();
            let items;
            (items, after) = self.look(party, search, after, limit).await?;
            let arrival = async {
                match (filter.agent, &filter.name) {
                    (None, None) => {
                        self.store.signals().after(moment, Signal::Events(filter.project)).await
                    }
                    _ => self.watch.arrival(filter, after).await,
                }
            };
            if !items.is_empty() || !self.shutdown.wait_for(arrival, deadline).await {
                return Ok(Page { items, next: Some(after) });
            }
        }
    }

    /// The place that has `count` matching events after it, or all of them if there are fewer.
    pub(crate) async fn tail(
        &self,
        party: &str,
        search: &EventSearch,
        count: usize,
    ) -> Result<Cursor> {
        let _turn = self.turns.enter(party).await?;
        let db = self.store.read().await?;
        let (end, mut wanted) = (db.event_log().await?.last, count as i64);
        if wanted == 0 {
            return Ok(Cursor(end));
        }
        for row in db.latest_events(search, end, wanted).await? {
            if row.count >= wanted {
                return Ok(Cursor(row.last - wanted));
            }
            wanted -= row.count;
        }
        Ok(Cursor::default())
    }

    /// Narrows `search` to the events that the hub received in `period`.
    pub(crate) async fn narrow(
        &self,
        party: &str,
        search: &mut EventSearch,
        period: Period,
    ) -> Result<()> {
        if period.since.or(period.until).is_some() {
            let _turn = self.turns.enter(party).await?;
            let keys = self.store.read().await?.event_keys_during(period).await?;
            (search.period, search.keys) = (period, keys);
        }
        Ok(())
    }

    /// The last event that retention has deleted, in any project.
    pub(crate) async fn deleted_through(&self, party: &str) -> Result<Cursor> {
        let _turn = self.turns.enter(party).await?;
        let db = self.store.read().await?;
        let (log, oldest) = together!(db; db.event_log(), db.oldest_events(0, 1))?;
        Ok(Cursor(oldest.first().map_or(log.last, |row| row.last - row.count)))
    }

    async fn look(
        &self,
        party: &str,
        search: &EventSearch,
        after: Cursor,
        limit: usize,
    ) -> Result<(Vec<Event>, Cursor)> {
        let _turn = self.turns.enter(party).await?;
        let db = self.store.read().await?;
        let end = db.event_log().await?.last;
        if after.0 > end {
            return Err(Error::conflict(
                "That cursor is ahead of every event here: it is from another hub, or this one was \
                 restored from a backup. Start again without it.",
            ));
        }
        // Sizes first, so that only what fits in the page is loaded.
        let rows = db.next_events(search, after.0, end, limit as i64).await?;
        let (mut wanted, mut count, mut bytes) = (Vec::new(), 0, 0);
        for row in &rows {
            if count >= limit as i64 || bytes >= PAGE_BYTES {
                break;
            }
            wanted.push(row.last);
            count += row.count.min(row.last - after.0);
            bytes += row.bytes;
        }
        let reached_end = wanted.len() == rows.len() && count < limit as i64;
        let mut next = wanted.last().copied().filter(|_| !reached_end).unwrap_or(end);

        let mut items: Vec<Event> = Vec::new();
        for (run, agent_id, agent_name) in db.event_runs(wanted).await? {
            items.extend(run.events(after, &agent_id, &agent_name).take(limit - items.len()));
        }
        if let Some(last) = items.get(limit - 1) {
            next = last.cursor.0;
        }
        Ok((items, Cursor(next)))
    }
}
