//! What a change records and announces, in the transaction that makes it: an entry in the audit
//! log, and a message for each webhook that wants one.
//!
//! A change that somebody made goes through [`Journal::record`], which does both. What happens by
//! itself, such as an agent going offline, is not audited and goes to [`announce`] alone.

pub(crate) mod alarms;
pub(crate) mod announce;
pub(crate) mod chain;
pub(crate) mod queue;

use crate::{
    base::Result,
    keys::Keys,
    model::Entry,
    store::{Tx, together},
};

#[derive(Clone)]
pub(crate) struct Journal {
    keys: Keys,
}

impl Journal {
    pub(crate) fn new(keys: Keys) -> Self {
        Self { keys }
    }

    /// Reads now what recording would read later, so that it can share a round trip.
    pub(crate) async fn read_ahead(&self, tx: &Tx) -> Result<()> {
        together!(tx; tx.wanted_messages(), tx.audit_head()).map(drop)
    }

    pub(crate) async fn record(&self, tx: &mut Tx, entry: Entry) -> Result<()> {
        self.record_all(tx, vec![entry]).await
    }

    pub(crate) async fn record_all(&self, tx: &mut Tx, entries: Vec<Entry>) -> Result<()> {
        chain::append(&self.keys.current(), tx, entries).await
    }
}
