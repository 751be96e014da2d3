//! The audit log: reading it, checking its chain, and deleting what is old.

pub(crate) mod names;
mod retention;
pub(crate) mod verification;

use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use self::{
    names::{Meaning, Reading},
    retention::Pruner,
    verification::Verdict,
};
use crate::{
    base::{Cursor, Page, Result, Tasks, Timestamp, Window},
    journal::Journal,
    keys::Keys,
    model::{Actor, AuditFilter, AuditSearch, NamedAuditRow, Period, policy::check_patterns},
    store::Store,
};

#[derive(Serialize, ToSchema)]
pub(crate) struct AuditEntry {
    /// Its place in the chain, which all projects share.
    number: i64,
    time: Timestamp,
    project: Option<String>,
    actor: String,
    /// The key's, enrolment token's or agent's name, or the user's email address, as it is now.
    actor_name: Option<String>,
    address: Option<String>,
    action: String,
    target: Option<String>,
    detail: Value,
}

pub(crate) struct AuditLog {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) retention: Option<Duration>,
}

impl AuditLog {
    pub(super) fn start(&self, tasks: &Tasks) {
        if let Some(retention) = self.retention {
            let (store, keys, journal) =
                (self.store.clone(), self.keys.clone(), self.journal.clone());
            tasks.spawn(Pruner { store, keys, journal, retention }.keep_pruning());
        }
    }

    pub(crate) async fn list(
        &self,
        actor: &Actor,
        reading: Reading,
        filter: &AuditFilter,
        period: Period,
        window: Window,
    ) -> Result<Page<AuditEntry>> {
        check_patterns("action", filter.action.as_slice())?;
        let db = self.store.search(actor).await?;
        let actors = Meaning::of(&db, reading, "actor", filter.actor.as_deref()).await?;
        let targets = Meaning::of(&db, reading, "target", filter.target.as_deref()).await?;
        let search = AuditSearch {
            project: reading.project,
            action: filter.action.as_deref(),
            actors: actors.as_ref().map(|meaning| meaning.ids.clone()),
            targets: targets.as_ref().map(|meaning| meaning.ids.clone()),
            period,
        };
        let rows = db.audit_entries(&search, window).await?;
        if rows.is_empty() {
            for meaning in [actors, targets].into_iter().flatten() {
                meaning.check_is_known(&db, reading).await?;
            }
        }
        let entries = rows.into_iter().map(|NamedAuditRow { row, slug, actor_name }| AuditEntry {
            number: row.key,
            time: row.time,
            project: slug,
            actor: row.actor,
            actor_name,
            address: row.address,
            action: row.action,
            target: row.target,
            detail: serde_json::from_str(&row.detail).unwrap_or(Value::String(row.detail)),
        });
        Ok(Page::of(entries.collect(), window, |entry| Cursor(entry.number)))
    }

    /// `earlier` is the head of an earlier verdict, which must still be part of the chain.
    pub(crate) async fn verify(&self, earlier: Option<&str>) -> Result<Verdict> {
        verification::verify(&self.store, &self.keys, earlier).await
    }
}
