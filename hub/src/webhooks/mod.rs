//! Webhooks: an operator's subscriptions, and the messages on their way to them.
//!
//! A message enters a queue in the transaction that causes it, through the journal, or is copied
//! from the event log by [`feed`]. From there [`sender`] takes it, so no agent ever waits for a
//! receiver.

mod attempt;
mod deliveries;
mod feed;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod pruning;
mod sender;
mod signing;
pub(crate) mod subscriptions;
mod target;
mod throttling;

use std::sync::Arc;

use tokio::sync::OnceCell;

pub(crate) use self::sender::REQUESTS_AT_ONCE;
use self::{deliveries::Deliveries, sender::Sender, subscriptions::Subscriptions};
use crate::{
    base::{Metrics, Network, Tasks},
    journal::Journal,
    keys::Keys,
    store::Store,
};

pub(crate) struct Webhooks {
    pub(crate) subscriptions: Subscriptions,
    pub(crate) deliveries: Deliveries,
    sender: Arc<Sender>,
}

impl Webhooks {
    /// `allowed_targets` are the addresses that are not public and may be sent to nevertheless.
    pub(crate) fn new(
        allowed_targets: &[Network],
        store: &Store,
        keys: &Keys,
        journal: &Journal,
        metrics: &Metrics,
    ) -> Self {
        Self {
            subscriptions: Subscriptions {
                store: store.clone(),
                keys: keys.clone(),
                journal: journal.clone(),
                allowed_targets: allowed_targets.into(),
            },
            deliveries: Deliveries { store: store.clone(), journal: journal.clone() },
            sender: Arc::new(Sender {
                store: store.clone(),
                keys: keys.clone(),
                journal: journal.clone(),
                metrics: metrics.clone(),
                allowed_targets: allowed_targets.into(),
                client: OnceCell::new(),
            }),
        }
    }

    /// `max_rounds` webhooks are sent to at one time.
    pub(crate) fn start(&self, store: &Store, tasks: &Tasks, max_rounds: usize) {
        tasks.spawn(self.sender.clone().keep_sending(max_rounds));
        tasks.spawn(feed::keep_feeding(store.clone()));
        tasks.spawn(pruning::keep_pruning(store.clone()));
    }
}
