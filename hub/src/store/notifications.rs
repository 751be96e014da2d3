//! PostgreSQL's notice that `signals` has grown. It can be lost, so it only shortens a poll.

use std::time::Duration;

use sqlx::{
    ConnectOptions, Connection, Row,
    postgres::{PgConnectOptions, PgListener, PgPoolOptions},
};
use tokio::time::timeout;

use super::{Store, database::Database};
use crate::base::{Error, Result};

pub(super) const CHANNEL: &str = "lanyard";

/// After this much silence the connection is tested, and has as long again to answer.
const QUIET: Duration = Duration::from_secs(15);

pub(crate) struct Notifications(PgListener);

impl Store {
    /// `None` on SQLite and behind a pooler.
    pub(crate) async fn notifications(&self) -> Result<Option<Notifications>> {
        let Database::Postgres(server) = &self.0.database else { return Ok(None) };
        timeout(QUIET, Notifications::subscribe(server.options()))
            .await
            .map_err(Error::unavailable)?
    }
}

impl Notifications {
    /// An error means that no more will come.
    pub(crate) async fn notified(&mut self) -> Result<()> {
        match timeout(QUIET, self.0.try_recv()).await {
            Ok(notice) => {
                _ = notice?.ok_or_else(|| Error::unavailable("the listener was closed"))?
            }
            Err(_) => {
                let probe = timeout(QUIET, sqlx::raw_sql("LISTEN lanyard").execute(&mut self.0));
                probe.await.map_err(Error::unavailable)??;
            }
        }
        while self.0.next_buffered().is_some() {}
        Ok(())
    }

    async fn subscribe(options: &PgConnectOptions) -> Result<Option<Self>> {
        if is_pooled(options).await? {
            return Ok(None);
        }
        let pool = PgPoolOptions::new().max_connections(1).connect_lazy_with(options.clone());
        let mut listener = PgListener::connect_with(&pool).await?;
        listener.eager_reconnect(false);
        listener.listen(CHANNEL).await?;
        Ok(Some(Self(listener)))
    }
}

/// Whether connections change or share their server processes. `LISTEN` would then stay behind on
/// one, and PgBouncer would log a warning for each notice. A wrong "no" costs only that.
async fn is_pooled(options: &PgConnectOptions) -> Result<bool> {
    let mut connections = [options.connect().await?, options.connect().await?];
    let mut backends = [Vec::new(), Vec::new()];
    for index in [0, 0, 1, 1, 0, 1, 0, 1] {
        let row = sqlx::raw_sql("SELECT pg_backend_pid()").fetch_one(&mut connections[index]);
        backends[index].push(row.await?.try_get::<i32, _>(0)?);
        backends[index].dedup();
    }
    for connection in connections {
        connection.close().await?;
    }
    Ok(backends.iter().any(|seen| seen.len() > 1) || backends[0] == backends[1])
}
