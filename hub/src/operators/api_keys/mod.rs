//! API keys: listing and revoking them. [`issuing`] creates and rotates them.

pub(crate) mod issuing;
mod leftovers;
pub(crate) mod lookup;

use std::sync::Arc;

use self::lookup::{KeyName, absence, find, present_or_former};
use super::{last_use::LastUse, projects};
use crate::{
    base::{Page, Result, Timestamp, Window},
    journal::Journal,
    keys::Keys,
    model::{Entry, Key, Principal, Project, Scope, ShownApiKey, Signal, StoredApiKey},
    store::{Store, Tx},
};

pub(crate) struct ApiKeys {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) last_use: Arc<LastUse>,
}

impl ApiKeys {
    pub(crate) async fn list(
        &self,
        caller: &Principal,
        slug: Option<&str>,
        window: Window,
    ) -> Result<Page<ShownApiKey>> {
        caller.require_somewhere(Scope::KeysManage)?;
        let projects = match slug {
            Some(slug) => {
                let project = projects::find(&self.store, slug).await?.key;
                caller.require(Scope::KeysManage, Some(project))?;
                Some(vec![project])
            }
            None if caller.hub_wide.is_some() => None,
            None => {
                let managed = |project: &Key<Project>| {
                    caller.require(Scope::KeysManage, Some(*project)).is_ok()
                };
                Some(caller.projects.keys().copied().filter(managed).collect())
            }
        };
        self.last_use.catch_up().await;
        let rows = self.store.read().await?.api_keys(projects, window).await?;
        let mut page = Page::of(rows, window, |stored| stored.key.cursor());
        page.items.retain(|stored| caller.limits.reach.covers(&stored.limits.reach));
        Ok(page.map(|stored| stored.shown()))
    }

    pub(crate) async fn show(&self, caller: &Principal, name: KeyName<'_>) -> Result<ShownApiKey> {
        caller.require_somewhere(Scope::KeysManage)?;
        self.last_use.catch_up().await;
        present_or_former(&self.store, caller, name).await.map(|stored| stored.shown())
    }

    /// The id of the key that has this name, or once had this prefix.
    pub(crate) async fn id_of(&self, caller: &Principal, name: KeyName<'_>) -> Result<String> {
        present_or_former(&self.store, caller, name).await.map(|stored| stored.id)
    }

    /// Returns its id. None of a `leaked` key's commands is dispatched from then on, and they are for
    /// the caller to cancel. That holds also for a key that was revoked before.
    pub(crate) async fn revoke(
        &self,
        caller: &Principal,
        name: KeyName<'_>,
        leaked: bool,
    ) -> Result<String> {
        caller.require_somewhere(Scope::KeysManage)?;
        let tx = self.store.write_first(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let Some((mut stored, held)) = find(&tx, &caller, name).await? else {
            drop(tx);
            return Err(absence(&self.store, &caller, name).await);
        };
        held.require_role(stored.role)?;
        if stored.revoked_at.is_some() && !leaked {
            return Ok(stored.id);
        }
        stored.revoked_at.get_or_insert_with(Timestamp::now);
        stored.previous = None;
        tx.remove_links_by(&stored.id, None);
        let mut entry = stored.entry(&caller.actor, "api_key.revoked");
        if leaked {
            tx.note_leak(&stored.id, &caller.actor.id);
            entry.detail["leaked"] = true.into();
        }
        self.save(tx, &stored, entry).await.map(|()| stored.id)
    }

    async fn save(&self, mut tx: Tx, stored: &StoredApiKey, entry: Entry) -> Result<()> {
        tx.update_api_key(stored);
        self.journal.record(&mut tx, entry).await?;
        tx.signal(Signal::Operators);
        tx.commit().await
    }
}
