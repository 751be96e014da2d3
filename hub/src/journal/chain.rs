//! Appending to the audit log. Each entry is chained to the one before it.

use super::announce;
use crate::{
    base::{Error, Result, Timestamp},
    keys::Keyring,
    model::{AuditRow, Entry},
    store::{Tx, together},
};

/// Only a change to the server keys calls this itself, since it has a newer keyring than the
/// node's. Every other change goes through [`Journal`](super::Journal).
pub(crate) async fn append(keys: &Keyring, tx: &mut Tx, entries: Vec<Entry>) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let (_, (last, mut mac)) = together!(tx; tx.wanted_messages(), tx.audit_head())?;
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
    announce::audited(tx, rows.iter().map(|(row, _)| row).collect()).await?;
    tx.append_audit(rows);
    Ok(())
}
