//! The audit log's chain. Each entry's MAC covers the one before it, and once the oldest entries
//! are deleted, a record with a MAC of its own says where the rest starts.

use super::announce;
use crate::{
    base::{Error, Result, Timestamp},
    keys::Keyring,
    model::{AuditRow, Entry, Purpose, audit::ChainStart},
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

/// An entry's number and MAC. The default is the place before the first entry.
#[derive(Default)]
pub(crate) struct Position {
    pub(crate) number: i64,
    pub(crate) mac: Vec<u8>,
}

impl Position {
    /// Moves on to `row` if that is the next entry, and otherwise says what is wrong with the next.
    pub(crate) fn advance(
        &mut self,
        keys: &Keyring,
        row: &AuditRow,
        mac: Vec<u8>,
    ) -> Result<(), &'static str> {
        if row.key != self.number + 1 {
            return Err("The entry is missing.");
        }
        if !serde_json::to_vec(row).is_ok_and(|row| keys.verify_chain_mac(&self.mac, &row, &mac)) {
            return Err("The entry is not what the hub wrote.");
        }
        *self = Self { number: row.key, mac };
        Ok(())
    }
}

/// Stores `start` with a new MAC.
pub(crate) fn start_at(keys: &Keyring, tx: &Tx, start: ChainStart) {
    let mac = keys.chain_mac(&start.link, statement(&start).as_bytes());
    tx.set_audit_start(ChainStart { mac, ..start });
}

/// Whether the hub wrote `start`, under any of its audit keys.
pub(crate) fn is_authentic(keys: &Keyring, start: &ChainStart) -> bool {
    keys.verify_chain_mac(&start.link, statement(start).as_bytes(), &start.mac)
}

/// A rotation brings the record under the new key. So the old one, which may have leaked, cannot
/// be used to cut more off the chain.
pub(crate) fn is_in_force(keys: &Keyring, start: &ChainStart) -> bool {
    is_authentic(keys, start) && keys.is_current(Purpose::Audit, &start.mac)
}

/// An entry is JSON and this is not, so neither one's MAC passes for the other's.
fn statement(ChainStart { number, time, noted_at, .. }: &ChainStart) -> String {
    format!("pruned through {number} of {}, noted {}", time.unix_ms(), noted_at.unix_ms())
}
