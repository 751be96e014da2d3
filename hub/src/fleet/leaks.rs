//! Cancelling the commands and batches of an API key that was revoked as leaked.
//!
//! The revocation notes the key in `leaked_keys`, which keeps its commands from being dispatched
//! until this is done. Any node finishes the job if the one that began it dies.

use std::time::Duration;

use serde_json::json;

use super::ending;
use crate::{
    base::{Result, Timestamp},
    journal::Journal,
    model::{Actor, Entry, Key, Project, Signal, command::SENDER_LEAKED, leftovers::Cancelled},
    store::Store,
};

/// How many commands one pass over the open ones collects.
const PASS: usize = 8192;
/// Housekeeping leaves a key to the request that revoked it for this long.
const HEAD_START: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Leaks {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl Leaks {
    /// `key` is an id.
    pub(crate) async fn cancel_all(&self, actor: &Actor, key: &str) -> Result<Cancelled> {
        // The revocation is committed, so the rest is due whatever has become of its author's rights.
        let (actor, mut cancelled) = (Actor::new(&actor.id, actor.address), Cancelled::default());
        while self.cancel_some(&actor, key, &mut cancelled).await? {}
        Ok(cancelled)
    }

    /// A step of what a request has left undone. Returns whether there may be more.
    pub(super) async fn catch_up(&self) -> Result<bool> {
        let found = self.store.read().await?.leaked_key(Timestamp::now() - HEAD_START).await?;
        let Some((key, revoked_by)) = found else { return Ok(false) };
        self.cancel_some(&Actor::new(revoked_by, None), &key, &mut Cancelled::default()).await
    }

    /// Batches go first, since a running one can make new commands. Returns whether there may be more.
    async fn cancel_some(
        &self,
        actor: &Actor,
        key: &str,
        cancelled: &mut Cancelled,
    ) -> Result<bool> {
        let entry = |action, id: &str, name: &str, project: Key<Project>| -> Entry {
            actor.did(action, id).within(project).with(json!({ "name": name, "leaked_key": key }))
        };
        let mut tx = self.store.write_second(actor).await?;
        let step = tx.step_size().await?;
        let mut batches = tx.uncancelled_batches_of(key, step).await?;
        if !batches.is_empty() {
            for batch in &mut batches {
                batch.give_up(SENDER_LEAKED.to_owned());
                tx.signal(Signal::Batch(batch.key));
            }
            tx.update_batches(&batches);
            let entries =
                batches.iter().map(|it| entry("batch.cancelled", &it.id, &it.name, it.project));
            self.journal.record_all(&mut tx, entries.collect()).await?;
            cancelled.batches += batches.len();
            return tx.commit().await.map(|()| true);
        }
        drop(tx);

        let found =
            self.store.search_first(actor).await?.uncancelled_commands_of(key, PASS).await?;
        for keys in found.chunks(step) {
            let mut tx = self.store.write(actor).await?;
            let commands = tx.still_uncancelled(key, keys).await?;
            ending::cancel(&mut tx, &commands, SENDER_LEAKED).await?;
            let single = commands.iter().filter(|command| command.batch.is_none());
            let entries = single.map(|it| entry("command.cancelled", &it.id, &it.name, it.project));
            self.journal.record_all(&mut tx, entries.collect()).await?;
            tx.commit().await?;
            cancelled.commands += commands.len();
        }
        if found.is_empty() {
            let tx = self.store.write(actor).await?;
            tx.close_leak(key);
            tx.commit().await?;
        }
        Ok(!found.is_empty())
    }
}
