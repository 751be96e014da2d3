//! Batches as operators see and steer them. The [`pacer`] moves them on.

pub(crate) mod audience;
pub(super) mod pacer;
mod pools;
mod retrying;
pub(crate) mod sending;
mod steps;

use std::{collections::HashMap, sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::Instant;

use super::{commands::PAGE_BYTES, intake::Intake};
use crate::{
    base::{
        Cursor, Error, Page, Result, Shutdown, Window,
        page::fitting,
        queues::{Batcher, Pace},
    },
    journal::Journal,
    model::{Actor, Batch, BatchRequest, BatchState, Command, Key, Project, Signal},
    store::{Store, tables::nodes, together},
};

/// How many lookups share a query.
const AT_ONCE: usize = 128;

/// What an operator does to a batch.
#[derive(Clone, Copy)]
pub(crate) enum Steer {
    Pause,
    Resume,
    Cancel,
}

pub(crate) struct Batches {
    store: Store,
    journal: Journal,
    shutdown: Shutdown,
    intake: Arc<Intake>,
    max_frame_bytes: u32,
    by_key: Batcher<Key<Batch>, Option<Batch>>,
}

impl Batches {
    pub(super) fn new(
        store: Store,
        journal: Journal,
        shutdown: Shutdown,
        intake: Arc<Intake>,
        max_frame_bytes: u32,
    ) -> Self {
        let by_key = Batcher::new(store.clone(), AT_ONCE, Pace::Thrifty, by_key);
        Self { store, journal, shutdown, intake, max_frame_bytes, by_key }
    }

    /// The batch once it is not running, or as it is after `wait`. With a version that has been
    /// `seen`, the wait is for any other version instead.
    pub(crate) async fn get(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        seen: Option<i64>,
        wait: Duration,
    ) -> Result<Batch> {
        let (signals, deadline) = (self.store.signals(), Instant::now() + wait);
        let mut at = signals.now();
        let mut batch =
            self.store.read().await?.batch(actor, project, id).await?.ok_or_else(not_found)?;
        while !batch.has_news(seen)
            && self.shutdown.wait_for(signals.after(at, Signal::Batch(batch.key)), deadline).await
        {
            at = signals.now();
            // The key of a batch that has been pruned may be given to another.
            let now = self.by_key.ask("waiters", batch.key).await?.filter(|it| it.id == id);
            batch = now.ok_or_else(not_found)?;
        }
        Ok(batch)
    }

    /// Newest first.
    pub(crate) async fn list(
        &self,
        actor: &Actor,
        project: Key<Project>,
        state: Option<BatchState>,
        window: Window,
    ) -> Result<Page<Batch>> {
        let found = self.store.search(actor).await?.batches(actor, project, state, window).await?;
        let limit = fitting(found.iter().take(window.limit).map(|batch| batch.bytes), PAGE_BYTES);
        Ok(Page::of(found, Window { limit, ..window }, |batch| batch.key.cursor()))
    }

    /// Pairs each with its request. One that has been pruned meanwhile is left out.
    pub(crate) async fn with_requests(
        &self,
        batches: Vec<Batch>,
    ) -> Result<Vec<(Batch, BatchRequest)>> {
        let keys: Vec<_> = batches.iter().map(|batch| batch.key).collect();
        let mut requests = self.store.read().await?.batch_requests(keys).await?;
        let paired = batches
            .into_iter()
            .filter_map(|it| requests.remove(&it.key).map(|request| (it, request)));
        Ok(paired.collect())
    }

    /// Its commands in the order in which they ended. `next` is always the place to resume.
    pub(crate) async fn outcomes(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        window: Window,
    ) -> Result<Page<Command>> {
        let db = self.store.read().await?;
        let batch = db.batch(actor, project, id).await?.ok_or_else(not_found)?;
        let mut ended = db.outcomes_in(&batch, &actor.reach, window.above(), window.limit).await?;
        ended.truncate(fitting(ended.iter().map(|(.., size)| *size), PAGE_BYTES));
        let found = db.commands_by_key(ended.iter().map(|(_, key, _)| *key).collect()).await?;
        let found: HashMap<_, _> =
            found.into_iter().map(|command| (command.key, command)).collect();
        let next: Cursor = ended.last().map_or(window.above(), |(place, ..)| *place);
        let items = ended.iter().filter_map(|(_, key, _)| found.get(key).cloned()).collect();
        Ok(Page { items, next: Some(next) })
    }

    /// No command of a batch that is not running is sent, so this takes effect with its commit.
    /// The pacer then deals with the commands, in steps.
    pub(crate) async fn steer(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        how: Steer,
    ) -> Result<Batch> {
        let mut tx = self.store.write(actor).await?;
        let (batch, is_upgraded) =
            together!(tx; tx.batch(actor, project, id), tx.all_nodes_are_current())?;
        let mut batch = batch.ok_or_else(not_found)?;
        let (has_changed, action) = match how {
            Steer::Pause if !is_upgraded => return Err(needs_upgrade()),
            Steer::Pause => (batch.pause()?, "batch.paused"),
            Steer::Resume => (batch.resume()?, "batch.resumed"),
            Steer::Cancel => (batch.cancel(), "batch.cancelled"),
        };
        if has_changed {
            tx.update_batches([&batch]);
            tx.signal(Signal::Batch(batch.key));
            let entry = actor.did(action, id).with(json!({ "name": batch.name }));
            self.journal.record(&mut tx, entry.within(project)).await?;
            tx.commit().await?;
            batch.version += 1;
        }
        Ok(batch)
    }
}

fn needs_upgrade() -> Error {
    nodes::needs_upgrade("cannot hold commands back")
}

fn not_found() -> Error {
    Error::not_found("batch")
}

async fn by_key(store: Store, keys: Vec<Key<Batch>>) -> Result<Vec<Option<Batch>>> {
    let found = store.read_first().await?.batches_by_key(keys.clone()).await?;
    let found: HashMap<_, _> = found.into_iter().map(|batch| (batch.key, batch)).collect();
    Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
}
