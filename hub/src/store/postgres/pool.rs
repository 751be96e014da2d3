//! A pool of connections to PostgreSQL.
//!
//! It is not sqlx's. That one pings each connection that comes back, with no time-out, so a
//! failover that leaves a connection hanging would take the node's only writer with it. It also
//! hides why it cannot connect.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use sqlx::Connection;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};

use super::{
    client::Client,
    dialer::{Dialer, Purpose},
    prepared::Prepared,
};
use crate::{
    base::{Error, Lock, Result},
    store::statement::Answer,
};

/// A connection that has been idle gets this long to show that it still leads somewhere.
pub(super) const STALE_TIMEOUT: Duration = Duration::from_secs(3);
const PLACE_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Pool {
    dialer: Arc<Dialer>,
    purpose: Purpose,
    places: Arc<Semaphore>,
    idle: Lock<Vec<Held>>,
    /// Whether each connection is known to have a server process to itself.
    pub(super) is_direct: AtomicBool,
}

struct Held {
    client: Client,
    prepared: Prepared,
}

/// Makes the text to send, given what its connection has prepared if it can keep such.
pub(super) type Text<'a> = &'a (dyn Fn(Option<&mut Prepared>) -> String + Sync);

impl Pool {
    pub(super) fn new(dialer: &Arc<Dialer>, purpose: Purpose, size: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(size));
        let (idle, is_direct) = Default::default();
        Arc::new(Self { dialer: dialer.clone(), purpose, places, idle, is_direct })
    }

    pub(super) fn add(&self, client: Client) {
        self.take_back(Held { client, prepared: Prepared::new() });
    }

    pub(super) async fn lease(self: &Arc<Self>) -> Result<Lease> {
        let place = timeout(PLACE_TIMEOUT, self.places.clone().acquire_owned()).await;
        let place = place.map_err(|_| silent())?.map_err(Error::unavailable)?;
        Ok(Lease { pool: self.clone(), place: Some(place), held: None, unsettled: false })
    }

    pub(super) async fn close(&self) {
        self.places.close();
        let idle = std::mem::take(&mut *self.idle.lock());
        for held in idle {
            held.client.close().await;
        }
    }

    fn take_idle(&self) -> Option<Held> {
        let mut idle = self.idle.lock();
        idle.retain(|held| self.dialer.is_primary(&held.client.host));
        idle.pop()
    }

    fn take_back(&self, mut held: Held) {
        held.client.connection.shrink_buffers();
        if !self.places.is_closed() {
            self.idle.lock().push(held);
        }
    }
}

/// The right to one of a pool's connections, and that connection once it has been used.
pub(super) struct Lease {
    pool: Arc<Pool>,
    place: Option<OwnedSemaphorePermit>,
    held: Option<Held>,
    /// The connection is in a transaction, or has an answer to come that nobody waits for.
    unsettled: bool,
}

impl Lease {
    pub(super) fn is_used(&self) -> bool {
        self.held.is_some()
    }

    /// Sends `text`, and returns an answer for each statement in it. Until [`settle`](Self::settle)
    /// is called, the connection is taken to be in a transaction.
    ///
    /// The first text must be safe to repeat. An idle connection has `trial` to answer it. If that
    /// fails, the server has restarted or moved, and the other idle ones are no better.
    pub(super) async fn send(
        &mut self,
        text: Text<'_>,
        trial: Duration,
        limit: Duration,
    ) -> Result<Vec<Answer>> {
        if !self.is_used() {
            self.held = self.pool.take_idle();
            if self.is_used() {
                let started = Instant::now();
                match self.exchange(text, trial).await {
                    Ok(answers) => return Ok(answers),
                    // Such as a lock that was not to be had.
                    Err(error) if started.elapsed() > 2 * STALE_TIMEOUT => return Err(error),
                    Err(_) => self.pool.idle.lock().clear(),
                }
            }
            let client = self.pool.dialer.connect(self.pool.purpose).await?;
            self.held = Some(Held { client, prepared: Prepared::new() });
        }
        self.exchange(text, limit).await
    }

    pub(super) fn settle(&mut self) {
        self.unsettled = false;
    }

    /// A failure closes the connection.
    async fn exchange(&mut self, text: Text<'_>, limit: Duration) -> Result<Vec<Answer>> {
        let Held { client, prepared } = self.held.as_mut().ok_or_else(silent)?;
        let text = text(self.pool.is_direct.load(Ordering::Relaxed).then_some(prepared));
        self.unsettled = true;
        let outcome = match timeout(limit, client.run(text)).await {
            Ok(Ok(answers)) => return Ok(answers),
            outcome => outcome,
        };
        self.held = None;
        outcome.map_err(|_| silent())?.map_err(|error| {
            match error.as_database_error().and_then(|refusal| refusal.code()).as_deref() {
                // A prepared statement is missing or there already, so there is a pooler after all.
                Some("26000" | "42P05") => self.pool.is_direct.store(false, Ordering::Relaxed),
                Some("25006") => self.pool.dialer.is_read_only.store(true, Ordering::Relaxed),
                _ => {}
            }
            error.into()
        })
    }
}

impl Drop for Lease {
    /// The pool gets the connection back only once it is out of its transaction.
    fn drop(&mut self) {
        let Some(mut held) = self.held.take() else { return };
        if !self.unsettled {
            return self.pool.take_back(held);
        }
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        let (pool, place) = (self.pool.clone(), self.place.take());
        runtime.spawn(async move {
            if let Ok(Ok(_)) = timeout(STALE_TIMEOUT, held.client.run("ROLLBACK".into())).await {
                pool.take_back(held);
            }
            drop(place);
        });
    }
}

pub(super) fn silent() -> Error {
    Error::unavailable("PostgreSQL did not answer in time")
}
