//! Reading agents' catalogues. The [`intake`](super::intake) stores them.

use super::agents;
use crate::{
    base::{Cursor, Page, Result, Window},
    model::{Actor, CatalogEntry, Key, Project},
    store::Store,
};

/// With the largest entries, a page of these takes 4 MiB.
const MAX_PAGE: usize = 100;
/// How many catalogues one transaction deletes.
const STEP: i64 = 4;

pub(crate) struct Catalogs {
    pub(super) store: Store,
}

impl Catalogs {
    /// As its latest connection had it.
    pub(crate) async fn of_agent(
        &self,
        actor: &Actor,
        project: Key<Project>,
        reference: &str,
    ) -> Result<Vec<CatalogEntry>> {
        let db = self.store.read().await?;
        let agent = agents::find(&db, actor, project, reference).await?;
        let mut entries = db.catalog_of_agent(agent.key).await?;
        entries.retain(|entry| actor.reach.has_command(&entry.name));
        Ok(entries)
    }

    pub(crate) async fn of_project(
        &self,
        actor: &Actor,
        project: Key<Project>,
        window: Window,
    ) -> Result<Page<CatalogEntry>> {
        let window = Window { limit: window.limit.min(MAX_PAGE), ..window };
        let entries = self
            .store
            .search(actor)
            .await?
            .catalog_of_project(project, &actor.reach, window)
            .await?;
        Ok(Page::of(entries, window, |_| {
            Cursor(window.above().0.saturating_add(window.limit as i64))
        }))
    }

    /// The next `limit` names after `after`, each with whether its agents all describe it alike.
    #[cfg(feature = "mcp")]
    pub(crate) async fn names(
        &self,
        actor: &Actor,
        project: Key<Project>,
        after: &str,
        limit: usize,
    ) -> Result<Vec<(CatalogEntry, bool)>> {
        let db = self.store.search(actor).await?;
        db.command_names(project, &actor.reach, after, limit as i64).await
    }
}

/// Deletes some of the catalogues that no agent has any more. Returns whether there may be more.
pub(super) async fn prune(store: &Store) -> Result<bool> {
    if store.read().await?.unused_catalogs(1).await?.is_empty() {
        return Ok(false);
    }
    let tx = store.write_chore().await?;
    tx.delete_catalogs(&tx.unused_catalogs(STEP).await?);
    tx.commit().await.map(|()| true)
}
