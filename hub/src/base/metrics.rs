//! What this node counts. No label names an agent, so the number of series is fixed.

use prometheus_client::metrics::{
    counter::Counter,
    family::Family,
    gauge::Gauge,
    histogram::{Histogram, exponential_buckets},
};

/// Clones share their values.
#[derive(Clone)]
pub(crate) struct Metrics {
    pub(crate) connections: Gauge,
    pub(crate) handshakes_pending: Gauge,
    pub(crate) handshakes: Tally,
    pub(crate) disconnects: Tally,
    pub(crate) frames_received: Counter,
    pub(crate) frames_sent: Counter,
    pub(crate) events_stored: Counter,
    /// Frames and events that were not accepted.
    pub(crate) refusals: Tally,
    pub(crate) commit_seconds: Histogram,
    /// From a command's creation to its result being stored.
    pub(crate) command_seconds: Histogram,
    pub(crate) webhook_attempts: Tally,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        Self {
            connections: Gauge::default(),
            handshakes_pending: Gauge::default(),
            handshakes: Tally::by("outcome", &["welcomed", "bad_signature", "unavailable"]),
            disconnects: Tally::by("reason", &[]),
            frames_received: Counter::default(),
            frames_sent: Counter::default(),
            events_stored: Counter::default(),
            refusals: Tally::by("reason", &["bad_signature", "bad_nonce"]),
            commit_seconds: Histogram::new(exponential_buckets(0.000_125, 2.0, 16)),
            command_seconds: Histogram::new(exponential_buckets(0.001, 4.0, 11)),
            webhook_attempts: Tally::by("outcome", &["delivered", "failed"]),
        }
    }
}

/// Counters under one label, whose values are all written in the source.
#[derive(Clone)]
pub(crate) struct Tally {
    label: &'static str,
    pub(crate) family: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Tally {
    /// `watched` are there from the start, as zeros: an alert cannot see the rise of a new series.
    fn by(label: &'static str, watched: &[&'static str]) -> Self {
        let tally = Self { label, family: Family::default() };
        watched.iter().for_each(|value| tally.add(value, 0));
        tally
    }

    pub(crate) fn add(&self, value: &'static str, count: u64) {
        self.family.get_or_create(&[(self.label, value)]).inc_by(count);
    }
}
