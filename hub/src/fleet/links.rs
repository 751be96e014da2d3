//! This node's open connections, as the rest of the hub sees them.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    task::{Context, Poll},
    time::Duration,
};

use dashmap::DashMap;
use futures_util::task::AtomicWaker;
use lanyard_protocol::{CloseCode, Introduction};

use super::{
    commands::dispatch::{Delivered, Delivery},
    credentials::Bearer,
    events::ledger::Receipt,
};
use crate::{
    audit::{Actor, Entry},
    base::{Lock, Timestamp},
};

/// For one agent on one node.
const MAX_SEND_ONLY: usize = 8;

/// One connection whose `hello` has verified: who it is, and its mailbox.
pub(crate) struct Link {
    pub(crate) agent: i64,
    pub(crate) agent_id: Box<str>,
    pub(crate) project: i64,
    pub(crate) credential: i64,
    pub(crate) credential_id: Box<str>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) instance: [u8; 16],
    pub(crate) send_only: bool,
    /// Its number in `presence`; 0 until it has one.
    turn: AtomicI64,
    barred: AtomicBool,
    /// The commands that it has been sent, while it is ready for more and no dispatch is under way.
    ready: Lock<Option<Vec<Delivered>>>,
    mail: Lock<Mail>,
    waker: AtomicWaker,
}

/// What a connection has been told since it last looked. Its size is bounded because each notice
/// answers a job or the one dispatch, and a connection has only so many jobs under way.
#[derive(Default)]
pub(crate) struct Mail {
    pub(crate) farewell: Option<Farewell>,
    pub(crate) terms: Option<Terms>,
    /// The agent's commands have changed.
    pub(crate) nudged: bool,
    pub(crate) notices: Vec<Notice>,
    /// The weight of the jobs that are done.
    pub(crate) settled: usize,
}

/// The outcome of a job, posted once it is committed.
pub(crate) enum Notice {
    Admitted,
    Stored(Receipt),
    ResultStored(String),
    Dispatched(Delivery),
    Offer([u8; 32]),
}

/// What a connection must look after by itself.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    /// When its right to be connected runs out.
    pub(crate) ends_at: Option<Timestamp>,
    /// When to offer a new credential.
    pub(crate) rotate_at: Option<Timestamp>,
    pub(crate) events_per_second: Option<u32>,
}

/// Why a connection ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Farewell {
    pub(crate) code: CloseCode,
    /// One word, for `bye`, the operator and the metrics.
    pub(crate) reason: &'static str,
    pub(crate) retry_ms: Option<u32>,
}

impl Farewell {
    pub(crate) const fn new(code: CloseCode, reason: &'static str) -> Self {
        Self { code, reason, retry_ms: None }
    }

    /// Asks the agent to stay away for a random time between `least` and `most`.
    pub(crate) fn retry_within(mut self, least: Duration, most: Duration) -> Self {
        let wait = least + most.saturating_sub(least).mul_f32(fastrand::f32());
        self.retry_ms = Some(wait.as_millis().try_into().unwrap_or(u32::MAX));
        self
    }
}

impl Link {
    pub(crate) fn new(bearer: Bearer, address: Option<IpAddr>, hello: &Introduction) -> Self {
        Self {
            agent: bearer.standing.agent,
            agent_id: bearer.agent_id.into(),
            project: bearer.standing.project,
            credential: bearer.standing.credential,
            credential_id: bearer.credential.id.into(),
            address,
            instance: hello.instance,
            send_only: hello.send_only,
            turn: AtomicI64::new(0),
            barred: AtomicBool::new(false),
            ready: Lock::default(),
            mail: Lock::default(),
            waker: AtomicWaker::new(),
        }
    }

    pub(crate) fn poll_mail(&self, cx: &mut Context<'_>) -> Poll<Mail> {
        self.waker.register(cx.waker());
        match std::mem::take(&mut *self.mail.lock()) {
            Mail { farewell: None, terms: None, nudged: false, settled: 0, notices }
                if notices.is_empty() =>
            {
                Poll::Pending
            }
            mail => Poll::Ready(mail),
        }
    }

    /// Waits for the answer to its join, and leaves the rest of the mail for later.
    pub(crate) fn poll_admission(&self, cx: &mut Context<'_>) -> Poll<Result<(), Farewell>> {
        self.waker.register(cx.waker());
        let mail = self.mail.lock();
        match mail.farewell {
            Some(farewell) => Poll::Ready(Err(farewell)),
            None if mail.notices.is_empty() => Poll::Pending,
            None => Poll::Ready(Ok(())),
        }
    }

    pub(crate) fn allow_dispatch(&self, delivered: Vec<Delivered>) {
        *self.ready.lock() = Some(delivered);
    }

    /// Whoever gets the list makes the next dispatch, and answers with [`Notice::Dispatched`].
    pub(crate) fn take_dispatch(&self) -> Option<Vec<Delivered>> {
        self.ready.lock().take()
    }

    pub(crate) fn close(&self, farewell: Farewell) {
        self.post(|mail| mail.farewell = mail.farewell.or(Some(farewell)));
    }

    /// Closes it and refuses all that it has sent or will send. This never lifts: storing its
    /// later events after refusing earlier ones would move the high-water mark past a gap.
    pub(super) fn bar(&self, farewell: Farewell) {
        self.barred.store(true, Ordering::SeqCst);
        self.close(farewell);
    }

    pub(super) fn is_barred(&self) -> bool {
        self.barred.load(Ordering::SeqCst)
    }

    pub(super) fn turn(&self) -> i64 {
        self.turn.load(Ordering::SeqCst)
    }

    pub(super) fn set_turn(&self, turn: i64) {
        self.turn.store(turn, Ordering::SeqCst);
    }

    pub(super) fn post(&self, write: impl FnOnce(&mut Mail)) {
        write(&mut self.mail.lock());
        self.waker.wake();
    }

    /// An audit entry for something that the agent did to itself.
    pub(super) fn did(&self, action: &'static str) -> Entry {
        let actor = Actor { id: self.agent_id.to_string(), address: self.address };
        actor.did(action, &self.agent_id).within(self.project)
    }
}

/// The links of each agent, by its key.
#[derive(Default)]
pub(crate) struct Links(DashMap<i64, Vec<Arc<Link>>>);

impl Links {
    /// Fails if it is one send-only connection too many.
    pub(crate) fn add(&self, link: &Arc<Link>) -> bool {
        let mut links = self.0.entry(link.agent).or_insert_with(|| Vec::with_capacity(1));
        let fits = !link.send_only || links.iter().filter(|l| l.send_only).count() < MAX_SEND_ONLY;
        if fits {
            links.push(link.clone());
        }
        fits
    }

    /// Removes this very link, and so never a newer one of the same agent.
    pub(crate) fn remove(&self, link: &Arc<Link>) {
        self.0.remove_if_mut(&link.agent, |_, links| {
            links.retain(|other| !Arc::ptr_eq(other, link));
            links.is_empty()
        });
    }

    pub(crate) fn of(&self, agent: i64) -> Vec<Arc<Link>> {
        self.0.get(&agent).map(|links| links.clone()).unwrap_or_default()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Link>> {
        self.0.iter().flat_map(|links| links.clone()).collect()
    }
}
