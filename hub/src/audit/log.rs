//! Reading the audit log.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use crate::{
    base::{Page, Result, Timestamp, Window},
    hub::Hub,
    store::audit::NamedRow,
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Filter {
    /// Such as `agent.revoked`. A trailing `*` matches any ending.
    pub(crate) action: Option<String>,
    /// The id of an API key, user or agent.
    pub(crate) actor: Option<String>,
    /// The id of what was changed.
    pub(crate) target: Option<String>,
}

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
    project: Option<i64>,
    filter: &Filter,
    window: Window,
) -> Result<Page<AuditEntry>> {
    let rows = hub.store().read().await?.audit_entries(project, filter, window).await?;
    let entries = rows.into_iter().map(|NamedRow { row, slug, actor_name }| AuditEntry {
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
    Ok(Page::of(entries.collect(), window, |entry| entry.number))
}
