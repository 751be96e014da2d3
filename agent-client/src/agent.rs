//! The handle to a running agent.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use lanyard_protocol::Event;
use serde::Serialize;
use tokio::time::Instant;

use crate::{
    Error, Receipt, State, States, Stats, Stopped, payload,
    shared::{Shared, lock},
};

/// How long an agent whose last handle was dropped goes on delivering what it has.
const DROP_GRACE: Duration = Duration::from_secs(5);
/// Stands in for a time-out that would overflow the clock.
pub(crate) const FOREVER: Duration = Duration::from_secs(10 * 365 * 86_400);

/// A running agent. Clones are handles to the same one; dropping the last shuts it down.
///
/// To make one, start from [`Agent::from_env`] or [`Agent::builder`].
#[derive(Clone)]
pub struct Agent {
    shared: Arc<Shared>,
    /// Absent in a handler's handle, which must not keep the agent alive.
    _owner: Option<Arc<Owner>>,
}

struct Owner(Arc<Shared>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.ask_to_shut_down(Instant::now() + DROP_GRACE);
    }
}

impl Agent {
    pub(crate) fn owning(shared: Arc<Shared>) -> Self {
        Self { _owner: Some(Arc::new(Owner(shared.clone()))), shared }
    }

    pub(crate) fn borrowing(shared: Arc<Shared>) -> Self {
        Self { shared, _owner: None }
    }

    /// Queues an event, online or not, and waits only if the buffer is full. The event is sent
    /// until the hub has stored it, and is stored once. Await the [`Receipt`] to learn of that, or
    /// drop it.
    ///
    /// ```no_run
    /// # async fn run(agent: lanyard_agent::Agent) -> Result<(), lanyard_agent::Error> {
    /// agent.emit("load", &0.7).await?;
    /// agent.emit("backup.finished", "/srv").await?.acknowledged().await?;
    /// # Ok(()) }
    /// ```
    pub async fn emit<T: Serialize + ?Sized>(
        &self,
        name: &str,
        data: &T,
    ) -> Result<Receipt, Error> {
        let data = payload::encode(data).map_err(Error::Encode)?;
        let event = event(name, &data)?;
        // A loop that never finds the buffer full must still let the connection's task run.
        tokio::task::coop::consume_budget().await;
        let attempt = || match self.push(event) {
            Err(Error::Full) => None,
            outcome => Some(outcome),
        };
        match attempt() {
            Some(outcome) => outcome,
            None => self.shared.until(attempt).await,
        }
    }

    /// As [`emit`](Self::emit), but gives [`Error::Full`] instead of waiting. Any thread may call it.
    pub fn try_emit<T: Serialize + ?Sized>(&self, name: &str, data: &T) -> Result<Receipt, Error> {
        self.push(event(name, &payload::encode(data).map_err(Error::Encode)?)?)
    }

    fn push(&self, event: Event<'_>) -> Result<Receipt, Error> {
        let mut outbox = self.shared.outbox();
        let (was_idle, was_synced) = (!outbox.has_unsent(), outbox.is_synced());
        let receipt = outbox.push(event, self.shared.max_payload())?;
        let needs_sync = was_synced && !outbox.is_synced();
        drop(outbox);
        if was_idle {
            self.shared.sendable.notify_one();
        }
        if needs_sync {
            self.shared.spooled.notify_one();
        }
        Ok(receipt)
    }

    /// Waits until every event queued so far is settled: stored, refused or dropped. [`Stats`] says
    /// how many of each.
    pub async fn flush(&self) -> Result<(), Error> {
        let queued = self.stats();
        let goal = queued.settled() + queued.pending;
        let check = || {
            let outbox = self.shared.outbox();
            if outbox.stats().settled() >= goal { Some(Ok(())) } else { outbox.stopped().map(Err) }
        };
        self.shared.until(check).await.map_err(Error::Stopped)
    }

    /// What has become of the events so far.
    pub fn stats(&self) -> Stats {
        self.shared.outbox().stats().clone()
    }

    /// The hub's id for this agent, once it has been online.
    pub fn id(&self) -> Option<String> {
        lock(&self.shared.id).clone()
    }

    /// The state of the link now.
    pub fn state(&self) -> State {
        self.shared.state.borrow().clone()
    }

    /// Follows the state of the link.
    pub fn states(&self) -> States {
        let mut receiver = self.shared.state.subscribe();
        receiver.mark_changed();
        States(receiver)
    }

    /// Waits until the agent is online; fails if it stops first.
    pub async fn online(&self) -> Result<(), Error> {
        let mut states = self.states();
        loop {
            match states.next().await {
                Some(State::Online) => return Ok(()),
                Some(State::Stopped(why)) => return Err(Error::Stopped(why)),
                Some(State::Connecting | State::Offline(_)) => {}
                None => return Err(Error::Stopped(Stopped::ShutDown)),
            }
        }
    }

    /// Waits until the agent stops for good, and says why. An outage never stops it.
    pub async fn stopped(&self) -> Stopped {
        let mut states = self.states();
        while let Some(state) = states.next().await {
            if let State::Stopped(why) = state {
                return why;
            }
        }
        Stopped::ShutDown
    }

    /// Takes no more commands, waits up to `grace` for running ones to finish and for everything to
    /// be acknowledged, and disconnects. Handlers that still run then are stopped, and their
    /// commands fail.
    pub async fn shutdown(&self, grace: Duration) -> Result<(), Error> {
        self.shared.ask_to_shut_down(Instant::now() + grace.min(FOREVER));
        self.stopped().await;
        match (self.stats().pending, self.shared.commands.unfinished()) {
            (0, 0) => Ok(()),
            (events, results) => Err(Error::Unflushed { events, results }),
        }
    }
}

fn event<'a>(name: &'a str, data: &'a [u8]) -> Result<Event<'a>, Error> {
    if !lanyard_protocol::is_valid_name(name) {
        return Err(Error::InvalidName);
    }
    let time_ms = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64);
    Ok(Event { name, time_ms, data })
}

impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent").field("id", &self.id()).field("state", &self.state()).finish()
    }
}
