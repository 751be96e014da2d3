//! What the intake can be asked to do, and what each thing weighs: its memory and its work
//! together, in bytes.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use tokio::sync::oneshot;

use super::{
    batch::{Batch, ROW_WEIGHT},
    results::Report,
};
use crate::{
    base::{Result, queues::Place},
    fleet::connections::ConnectionHandle,
    model::Delivered,
};

/// What a connection wants written.
pub(crate) enum Job {
    /// With what the agent says of itself, and when its `hello` stops counting as the newest.
    Join(BTreeMap<String, String>, Instant),
    Leave(&'static str),
    Events(Batch),
    Result(Report),
    /// With the open commands that this connection has already been sent.
    Dispatch(Vec<Delivered>),
    Offer,
    Decline(String),
}

impl Job {
    pub(super) fn weight(&self) -> usize {
        match self {
            Self::Join(info, _) => {
                2 * ROW_WEIGHT + info.iter().map(|(k, v)| k.len() + v.len()).sum::<usize>()
            }
            Self::Leave(_) => ROW_WEIGHT,
            Self::Events(batch) => ROW_WEIGHT + batch.weight(),
            Self::Result(report) => 4 * ROW_WEIGHT + report.data.len(),
            Self::Dispatch(_) => 8 * ROW_WEIGHT,
            Self::Offer | Self::Decline(_) => 8 * ROW_WEIGHT,
        }
    }
}

pub(super) struct Ticket {
    pub(super) connection: Arc<ConnectionHandle>,
    pub(super) job: Job,
    pub(super) weight: usize,
}

/// Where an operator waits for what became of a request.
pub(super) struct Reply<T> {
    pub(super) to: oneshot::Sender<Result<T>>,
    /// The request's weight, among all that wait.
    pub(super) _place: Place,
}

impl<T> Reply<T> {
    pub(super) fn send(self, outcome: Result<T>) {
        let _ = self.to.send(outcome);
    }
}
