//! Connections to PostgreSQL.

mod client;
mod dialer;
mod listener;
mod literal;
mod parameters;
mod pool;
mod prepared;
mod session;
mod settings;
mod survey;
mod tls;
mod tunnel;
mod verifier;

use std::sync::{Arc, atomic::Ordering};

use tokio::time::timeout;

use self::{
    dialer::{Dialer, Purpose},
    pool::{Pool, STALE_TIMEOUT, silent},
    session::Openings,
    survey::Survey,
};
pub(super) use self::{
    listener::Listener,
    session::{STATEMENT_TIMEOUT, Session},
    settings::Settings,
};
use crate::base::{Error, Result};

pub(super) struct Postgres {
    dialer: Arc<Dialer>,
    openings: Arc<Openings>,
    readers: Arc<Pool>,
    writer: Arc<Pool>,
}

impl Postgres {
    pub(super) async fn connect(url: &str, readers: usize) -> Result<Self> {
        let dialer = Dialer::new(Settings::read(url)?);
        let client = dialer.connect(Purpose::Writing).await;
        let mut client =
            client.map_err(|error| Error::setup(error.cause().unwrap_or(error.detail())))?;
        let survey =
            timeout(STATEMENT_TIMEOUT, Survey::of(&mut client)).await.map_err(|_| silent())??;
        let writer = Pool::new(&dialer, Purpose::Writing, 1);
        writer.add(client);
        let readers = Pool::new(&dialer, Purpose::Reading, readers);
        Ok(Self { dialer, openings: Openings::new(&survey).into(), readers, writer })
    }

    pub(super) async fn reader(&self, prepares: bool) -> Result<Session> {
        Ok(Session::reader(self.readers.lease().await?, self.openings.clone(), prepares))
    }

    pub(super) async fn writer(&self, shared: bool) -> Result<Session> {
        let lease = self.writer.lease().await?;
        Ok(Session::writer(lease, self.openings.clone(), self.readers.clone(), shared))
    }

    /// `None` behind a pooler. `LISTEN` would stay behind on one of its server processes, and
    /// PgBouncer would log a warning for each notice.
    pub(super) async fn listener(&self, channel: &str) -> Result<Option<Listener>> {
        match self.is_direct().await? {
            true => Listener::start(self.dialer.clone(), channel).await.map(Some),
            false => Ok(None),
        }
    }

    pub(super) fn is_read_only(&self) -> bool {
        self.dialer.is_read_only.load(Ordering::Relaxed)
    }

    pub(super) async fn close(&self) {
        let both = async { tokio::join!(self.readers.close(), self.writer.close()) };
        let _ = timeout(STALE_TIMEOUT, both).await;
    }

    /// Finds out whether each connection keeps a server process to itself, as it does without a
    /// pooler. Statements are prepared once that is known.
    async fn is_direct(&self) -> Result<bool> {
        let connect = || self.dialer.connect(Purpose::Reading);
        let mut clients = [connect().await?, connect().await?];
        let mut backends = [Vec::new(), Vec::new()];
        for index in [0, 0, 1, 1, 0, 1, 0, 1] {
            let mut row = clients[index].row("SELECT CAST(pg_backend_pid() AS BIGINT)").await?;
            backends[index].push(row.take::<i64>()?);
            backends[index].dedup();
        }
        for client in clients {
            client.close().await;
        }
        let is_direct = backends.iter().all(|seen| seen.len() == 1) && backends[0] != backends[1];
        for pool in [&self.readers, &self.writer] {
            pool.is_direct.store(is_direct, Ordering::Relaxed);
        }
        Ok(is_direct)
    }
}
