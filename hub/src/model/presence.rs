//! An agent's latest connection, and how a cloned credential gives itself away.

use std::{collections::BTreeMap, time::Duration};

use super::{agent::Agent, catalog::CatalogId, connection::Origin, key::Key};
use crate::base::Timestamp;

/// How many of the instances that were pushed off are remembered.
const DISPLACED_KEPT: usize = 4;
/// A clone or a second address is reported anew once in this long, however often it comes back.
pub(crate) const CLONE_REMINDER: Duration = Duration::from_secs(3600);

/// An agent's row, as far as the next connection depends on it.
#[derive(Clone, Default)]
pub(crate) struct Presence {
    pub(crate) turn: i64,
    /// `None` once it has closed.
    pub(crate) node: Option<String>,
    pub(crate) instance: [u8; 16],
    /// How many `hello`s that instance had sent by then, if it said.
    pub(crate) dial: Option<i64>,
    /// Instances, end to end, oldest first.
    pub(crate) displaced: Vec<u8>,
    pub(crate) cloned_at: Option<Timestamp>,
    pub(crate) credential: String,
    pub(crate) address: Option<String>,
    /// When its credential was last reported as in use from two addresses.
    pub(crate) shared_at: Option<Timestamp>,
}

impl Presence {
    /// Whether a `hello` is from a process that does not know of its own latest connection. It is a
    /// copy, or else the `hello` was overtaken on the way.
    pub(crate) fn is_ahead_of(&self, instance: [u8; 16], dial: Option<i64>) -> bool {
        self.instance == instance && dial.is_some() && dial <= self.dial
    }

    /// Notes that the present instance is pushed off. Returns whether `newcomer` was itself pushed
    /// off before: a restarted process never comes back, so then there are two.
    pub(crate) fn displace(&mut self, newcomer: [u8; 16]) -> bool {
        let returned = self.displaced.as_chunks().0.contains(&newcomer);
        self.displaced.extend(self.instance);
        self.displaced.drain(..self.displaced.len().saturating_sub(16 * DISPLACED_KEPT));
        returned
    }
}

/// What is stored of a connection that has just opened.
pub(crate) struct Opened<'a> {
    pub(crate) agent: Key<Agent>,
    pub(crate) origin: Origin,
    pub(crate) instance: [u8; 16],
    pub(crate) send_only: bool,
    pub(crate) slots: u8,
    pub(crate) catalog: Option<CatalogId>,
    /// What the agent says of itself.
    pub(crate) info: &'a BTreeMap<String, String>,
}
