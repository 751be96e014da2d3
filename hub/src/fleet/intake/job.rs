//! What the intake can be asked to do, and what each thing weighs: its memory and its work
//! together, in bytes.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use lanyard_protocol::StreamId;
use tokio::sync::oneshot;

use super::{
    event_batch::{EventBatch, ROW_WEIGHT},
    output::{Progressed, Said, Written},
    results::{News, Report},
};
use crate::{
    base::{Result, queues::Place},
    fleet::connections::ConnectionHandle,
    model::{Catalog, CatalogId, Delivered},
};

/// What a connection wants written.
pub(crate) enum Job {
    Join(Box<Hello>),
    Leave(&'static str),
    Events(EventBatch),
    Report(Report),
    Output(Written),
    Progress(Progressed),
    Catalog(Catalog),
    /// It has said how many commands it takes from now on.
    Slots,
    /// With the open commands that this connection has already been sent.
    Dispatch(Vec<Delivered>),
    Offer,
    Decline(String),
    /// With what was wrong with the frame.
    Malformed(&'static str),
}

/// What is needed of a `hello` only until it is stored.
pub(crate) struct Hello {
    pub(crate) info: BTreeMap<String, String>,
    pub(crate) dial: Option<i64>,
    /// The agent wants to know how far this one is settled.
    pub(crate) stream: Option<StreamId>,
    pub(crate) catalog: Option<CatalogId>,
    /// When it stops counting as the agent's newest.
    pub(crate) until: Instant,
}

impl Job {
    pub(super) fn needs_ledger(&self) -> bool {
        match self {
            Self::Join(hello) => hello.stream.is_some(),
            job => matches!(job, Self::Events(_)),
        }
    }

    /// The id of the command that it is about.
    pub(super) fn command(&self) -> Option<&str> {
        match self {
            Self::Report(Report { id, .. })
            | Self::Output(Written { id, .. })
            | Self::Progress(Progressed { id, .. }) => Some(id),
            _ => None,
        }
    }

    /// What it adds to that command's output log.
    pub(super) fn said(&self) -> Option<Said<'_>> {
        match self {
            Self::Output(written) => Some(Said::Written(written)),
            Self::Progress(progressed) => Some(Said::Progressed(progressed)),
            Self::Report(Report { news: News::Ended(it), .. }) if it.output > 0 => {
                Some(Said::Total(it.output))
            }
            _ => None,
        }
    }

    pub(super) fn weight(&self) -> usize {
        match self {
            Self::Join(hello) => {
                2 * ROW_WEIGHT + hello.info.iter().map(|(k, v)| k.len() + v.len()).sum::<usize>()
            }
            Self::Leave(_) | Self::Malformed(_) | Self::Slots => ROW_WEIGHT,
            Self::Output(written) => ROW_WEIGHT / 2 + written.data.len(),
            Self::Catalog(catalog) => ROW_WEIGHT * (1 + catalog.entries.len()) + catalog.bytes,
            Self::Events(batch) => ROW_WEIGHT + batch.weight(),
            Self::Report(Report { news: News::Ended(it), .. }) => 4 * ROW_WEIGHT + it.data.len(),
            Self::Report(_) | Self::Progress(_) => 2 * ROW_WEIGHT,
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
