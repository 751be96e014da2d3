//! Reading the audit log.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    base::{Cursor, Page, Result, Timestamp, Window},
    hub::Hub,
    model::{AuditFilter, Key, NamedAuditRow, Project},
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

/// Of one project, or of all.
pub(crate) async fn list(
    hub: &Hub,
    project: Option<Key<Project>>,
    filter: &AuditFilter,
    window: Window,
) -> Result<Page<AuditEntry>> {
    let rows = hub.store().read().await?.audit_entries(project, filter, window).await?;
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
