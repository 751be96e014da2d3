//! Who did what to which thing, from where. Each entry is chained to the one before it.

pub(crate) mod alarms;
pub(crate) mod log;
pub(crate) mod verify;

use crate::{
    base::{Error, Result, Timestamp},
    keys::Keyring,
    model::{AuditRow, Entry},
    store::Tx,
    webhooks::notices,
};

impl Entry {
    /// Writes the entry in the transaction that makes the change.
    pub(crate) async fn record(self, keys: &Keyring, tx: &mut Tx) -> Result<()> {
        record_all(keys, tx, vec![self]).await
    }
}

pub(crate) async fn record_all(keys: &Keyring, tx: &mut Tx, entries: Vec<Entry>) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let (last, mut mac) = tx.audit_head().await?.unwrap_or_default();
    // The chain never goes back to an older key, even on a node that has not heard of a rotation.
    let newer = if keys.knows(&mac) { None } else { Some(keys.with(&tx.server_keys().await?)?) };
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
        mac = keys.chain_mac(&mac, &serde_json::to_vec(&row).map_err(Error::unavailable)?);
        rows.push((row, mac.clone()));
    }
    notices::audited(tx, rows.iter().map(|(row, _)| row)).await?;
    tx.append_audit(rows).await
}
