//! The handle to a running agent.

use std::{
    collections::BTreeMap,
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use lanyard_protocol::Event;
use serde::Serialize;

use crate::{
    Description, Error, Receipt, State, States, Stats, Stopped, catalog::Announcement,
    ledger::Ledger, outbox::Outbox, payload, shutdown::Shutdown, state::Status,
};

/// How long an agent whose last handle was dropped goes on delivering what it has.
const DROP_GRACE: Duration = Duration::from_secs(5);

/// A running agent. Clones are handles to the same one; dropping the last shuts it down.
///
/// To make one, start from [`Agent::from_env`] or [`Agent::builder`].
#[derive(Clone)]
pub struct Agent {
    inner: Arc<Inner>,
    /// Absent in a handler's handle, which must not keep the agent alive.
    _owner: Option<Arc<Owner>>,
}

struct Inner {
    outbox: Arc<Outbox>,
    ledger: Arc<Ledger>,
    status: Arc<Status>,
    shutdown: Arc<Shutdown>,
    catalog: Arc<Announcement>,
    /// Only kept, never called. What a handler has captured, such as a channel's sender, lives as
    /// long as any handle does, so the host does not see it close when the agent stops.
    _handlers: Arc<dyn Send + Sync>,
}

struct Owner(Arc<Shutdown>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.request(DROP_GRACE);
    }
}

impl Agent {
    pub(crate) fn new(
        outbox: Arc<Outbox>,
        ledger: Arc<Ledger>,
        status: Arc<Status>,
        shutdown: Arc<Shutdown>,
        catalog: Arc<Announcement>,
        handlers: Arc<dyn Send + Sync>,
    ) -> Self {
        let owner = Arc::new(Owner(shutdown.clone()));
        let inner =
            Arc::new(Inner { outbox, ledger, status, shutdown, catalog, _handlers: handlers });
        Self { inner, _owner: Some(owner) }
    }

    pub(crate) fn without_ownership(&self) -> Self {
        Self { inner: self.inner.clone(), _owner: None }
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        &self.inner.ledger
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
        self.inner.outbox.push(event).await
    }

    /// As [`emit`](Self::emit), but gives [`Error::Full`] instead of waiting. Any thread may call it.
    pub fn try_emit<T: Serialize + ?Sized>(&self, name: &str, data: &T) -> Result<Receipt, Error> {
        let data = payload::encode(data).map_err(Error::Encode)?;
        self.inner.outbox.try_push(event(name, &data)?)
    }

    /// Waits until every event queued so far is settled: stored, refused or dropped. [`Stats`] says
    /// how many of each.
    pub async fn flush(&self) -> Result<(), Error> {
        self.inner.outbox.flush().await.map_err(Error::Stopped)
    }

    /// What has become of the events so far.
    pub fn stats(&self) -> Stats {
        self.inner.outbox.stats()
    }

    /// The hub's id for this agent, once it has been online.
    pub fn id(&self) -> Option<String> {
        self.inner.status.id()
    }

    /// The state of the connection now.
    pub fn state(&self) -> State {
        self.inner.status.state()
    }

    /// Follows the state of the connection.
    pub fn states(&self) -> States {
        self.inner.status.follow()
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
    /// be acknowledged, and disconnects. What has not started stays queued for the next process.
    /// Handlers that still run after `grace` are stopped. Their commands fail, or are queued again
    /// if their senders asked for retries. Telling the hub so takes up to a second more.
    pub async fn shutdown(&self, grace: Duration) -> Result<(), Error> {
        self.inner.shutdown.request(grace);
        self.stopped().await;
        match (self.stats().pending, self.inner.ledger.unfinished()) {
            (0, 0) => Ok(()),
            (events, results) => Err(Error::Unflushed { events, results }),
        }
    }
}

/// Replaces the agent's catalogue. If that changes it, the agent dials again to say so.
pub fn announce(agent: &Agent, commands: &BTreeMap<String, Description>) -> Result<(), Error> {
    agent.inner.catalog.set(commands)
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
