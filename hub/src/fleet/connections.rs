//! This node's open connections, as the rest of the hub sees them.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, AtomicU8, Ordering},
    },
    task::{Context, Poll},
};

use dashmap::DashMap;
use futures_util::task::AtomicWaker;
use lanyard_protocol::Introduction;

use crate::{
    base::{Cursor, Lock, Timestamp},
    model::{
        Actor, Agent, Delivered, Dispatch, Entry, Farewell, Key, Origin, Project, Receipt,
        StoredCredential, Terms, TokenHolder, connection::connection_id, dispatch::MAX_SLOTS,
    },
};

/// For one agent on one node: enough for a web server's workers, also while it replaces them.
const MAX_SEND_ONLY: usize = 64;

/// One connection whose `hello` has verified: who it is, and its mailbox.
pub(crate) struct ConnectionHandle {
    pub(crate) agent: Key<Agent>,
    pub(crate) agent_id: Box<str>,
    pub(crate) project: Key<Project>,
    pub(crate) credential: Key<StoredCredential>,
    pub(crate) credential_id: Box<str>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) instance: [u8; 16],
    pub(crate) send_only: bool,
    began: Timestamp,
    /// Stands in for the turn in a send-only connection's id.
    lot: u16,
    /// It has the addition `slots`.
    pub(crate) knows_slots: bool,
    slots: AtomicU8,
    /// Its number in `presence`; 0 until it has one.
    turn: AtomicI64,
    fenced: AtomicBool,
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
    /// The same for its output, which is counted apart.
    pub(crate) settled_output: usize,
}

/// What `welcome` has to say.
#[derive(Clone, Copy)]
pub(crate) struct Admission {
    /// The number and the check of the last settled event, in the stream that `hello` named.
    pub(crate) last: Option<(u64, Option<u32>)>,
    pub(crate) lacks_catalog: bool,
}

/// The outcome of a job, posted once it is committed.
pub(crate) enum Notice {
    Admitted(Admission),
    Stored(Receipt),
    ResultStored(String),
    /// With the command's id, and how many of its bytes are settled.
    OutputStored(String, u64),
    Dispatched(Dispatch),
    Offer([u8; 32]),
}

impl ConnectionHandle {
    pub(crate) fn new(holder: TokenHolder, address: Option<IpAddr>, hello: &Introduction) -> Self {
        let slots = hello.slots.filter(|_| hello.additions.slots);
        Self {
            agent: holder.access.agent,
            agent_id: holder.agent_id.into(),
            project: holder.access.project,
            credential: holder.access.credential,
            credential_id: holder.credential.id.into(),
            address,
            instance: hello.instance,
            send_only: hello.send_only,
            began: Timestamp::now(),
            lot: fastrand::u16(..),
            knows_slots: hello.additions.slots,
            slots: AtomicU8::new(slots.map_or(MAX_SLOTS, capped)),
            turn: AtomicI64::new(0),
            fenced: AtomicBool::new(false),
            ready: Lock::default(),
            mail: Lock::default(),
            waker: AtomicWaker::new(),
        }
    }

    pub(crate) fn poll_mail(&self, cx: &mut Context<'_>) -> Poll<Mail> {
        self.waker.register(cx.waker());
        match std::mem::take(&mut *self.mail.lock()) {
            Mail {
                farewell: None,
                terms: None,
                nudged: false,
                settled: 0,
                settled_output: 0,
                notices,
            } if notices.is_empty() => Poll::Pending,
            mail => Poll::Ready(mail),
        }
    }

    /// Waits for the answer to its join, and leaves the rest of the mail for later.
    pub(crate) fn poll_admission(&self, cx: &mut Context<'_>) -> Poll<Result<Admission, Farewell>> {
        self.waker.register(cx.waker());
        let mail = self.mail.lock();
        match (mail.farewell, mail.notices.first()) {
            (Some(farewell), _) => Poll::Ready(Err(farewell)),
            (None, Some(Notice::Admitted(admission))) => Poll::Ready(Ok(*admission)),
            (None, _) => Poll::Pending,
        }
    }

    /// How many commands it takes at once.
    pub(super) fn slots(&self) -> u8 {
        self.slots.load(Ordering::SeqCst)
    }

    pub(crate) fn set_slots(&self, slots: u64) {
        self.slots.store(capped(slots), Ordering::SeqCst);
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
    pub(super) fn fence(&self, farewell: Farewell) {
        self.fenced.store(true, Ordering::SeqCst);
        self.close(farewell);
    }

    pub(super) fn is_fenced(&self) -> bool {
        self.fenced.load(Ordering::SeqCst)
    }

    pub(super) fn turn(&self) -> i64 {
        self.turn.load(Ordering::SeqCst)
    }

    pub(super) fn set_turn(&self, turn: i64) {
        self.turn.store(turn, Ordering::SeqCst);
    }

    /// Names it in its agent's history, once it has joined.
    pub(super) fn id(&self) -> Cursor {
        let number = if self.send_only { self.lot.into() } else { self.turn() };
        connection_id(self.began, number, self.send_only)
    }

    pub(super) fn origin(&self) -> Origin {
        let address = self.address.map(|address| address.to_string());
        Origin { id: self.id(), credential: self.credential_id.to_string(), address }
    }

    pub(super) fn post(&self, write: impl FnOnce(&mut Mail)) {
        write(&mut self.mail.lock());
        self.waker.wake();
    }

    /// An audit entry for something that the agent did to itself.
    pub(super) fn did(&self, action: &'static str) -> Entry {
        Actor::new(&*self.agent_id, self.address).did(action, &self.agent_id).within(self.project)
    }
}

fn capped(slots: u64) -> u8 {
    slots.min(MAX_SLOTS.into()) as u8
}

/// The connections of each agent, by its key.
#[derive(Default)]
pub(crate) struct Connections(DashMap<Key<Agent>, Vec<Arc<ConnectionHandle>>>);

impl Connections {
    /// Fails if it is one send-only connection too many.
    pub(crate) fn add(&self, connection: &Arc<ConnectionHandle>) -> bool {
        let mut connections =
            self.0.entry(connection.agent).or_insert_with(|| Vec::with_capacity(1));
        let fits = !connection.send_only
            || connections.iter().filter(|other| other.send_only).count() < MAX_SEND_ONLY;
        if fits {
            connections.push(connection.clone());
        }
        fits
    }

    /// Removes this very connection, and so never a newer one of the same agent.
    pub(crate) fn remove(&self, connection: &Arc<ConnectionHandle>) {
        self.0.remove_if_mut(&connection.agent, |_, connections| {
            connections.retain(|other| !Arc::ptr_eq(other, connection));
            connections.is_empty()
        });
    }

    pub(crate) fn of(&self, agent: Key<Agent>) -> Vec<Arc<ConnectionHandle>> {
        self.0.get(&agent).map(|connections| connections.clone()).unwrap_or_default()
    }

    pub(crate) fn all(&self) -> Vec<Arc<ConnectionHandle>> {
        self.0.iter().flat_map(|connections| connections.clone()).collect()
    }
}
