//! Who did what to which thing, from where. Each entry is chained to the one before it.

pub(crate) mod alarms;
pub(crate) mod log;
pub(crate) mod verify;

use std::net::IpAddr;

use serde_json::Value;

use crate::{
    base::{Error, Result, Timestamp},
    keys::Keyring,
    store::{Tx, audit::AuditRow},
    webhooks::notices,
};

/// Whoever causes a change.
#[derive(Clone, Debug)]
pub(crate) struct Actor {
    /// An API key's, a user's or an agent's id, or `hub`.
    pub(crate) id: String,
    pub(crate) address: Option<IpAddr>,
}

impl Actor {
    /// The hub itself, or the program that embeds it.
    pub(crate) fn hub() -> Self {
        Self { id: "hub".into(), address: None }
    }

    /// Somebody without a credential.
    pub(crate) fn anonymous(address: Option<IpAddr>) -> Self {
        Self { id: "anonymous".into(), address }
    }

    pub(crate) fn did(&self, action: &'static str, target: &str) -> Entry {
        Entry {
            actor: self.clone(),
            project: None,
            action,
            target: Some(target.to_owned()),
            detail: Value::Object(Default::default()),
        }
    }
}

#[must_use]
pub(crate) struct Entry {
    actor: Actor,
    project: Option<i64>,
    /// Such as `agent.revoked`.
    action: &'static str,
    target: Option<String>,
    detail: Value,
}

impl Entry {
    pub(crate) fn within(mut self, project: i64) -> Self {
        self.project = Some(project);
        self
    }

    /// A JSON object, never with a credential in it.
    pub(crate) fn with(mut self, detail: Value) -> Self {
        self.detail = detail;
        self
    }

    /// Writes the entry in the transaction that makes the change.
    pub(crate) async fn record(self, keys: &Keyring, tx: &mut Tx) -> Result<()> {
        record_all(keys, tx, vec![self]).await
    }
}

pub(crate) async fn record_all(keys: &Keyring, tx: &mut Tx, entries: Vec<Entry>) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let (last, mut link) = tx.audit_head().await?.unwrap_or_default();
    // The chain never goes back to an older key, even on a node that has not heard of a rotation.
    let newer = if keys.knows(&link) { None } else { Some(keys.with(&tx.server_keys().await?)?) };
    let keys = newer.as_ref().unwrap_or(keys);
    let time = Timestamp::now();
    let mut rows = Vec::with_capacity(entries.len());
    for (key, entry) in (last + 1..).zip(entries) {
        let row = AuditRow {
            key,
            time,
            project: entry.project,
            actor: entry.actor.id,
            address: entry.actor.address.map(|address| address.to_string()),
            action: entry.action.to_owned(),
            target: entry.target,
            detail: entry.detail.to_string(),
        };
        link = keys.link(&link, &serde_json::to_vec(&row).map_err(Error::unavailable)?);
        rows.push((row, link.clone()));
    }
    notices::audited(tx, rows.iter().map(|(row, _)| row)).await?;
    tx.append_audit(rows).await
}
