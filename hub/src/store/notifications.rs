//! PostgreSQL's notice that `signals` has grown. It can be lost, so it only shortens a poll.

use std::time::Duration;

use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::time::timeout;

use super::{Store, database::Database, node::CHANNEL, postgres::Postgres};
use crate::base::{Error, Result};

/// After this much silence the connection is tested, and has as long again to answer.
const QUIET: Duration = Duration::from_secs(15);

pub(crate) struct Notifications(PgListener);

impl Store {
    /// `None` on SQLite and behind a pooler.
    pub(crate) async fn notifications(&self) -> Result<Option<Notifications>> {
        let Database::Postgres(server) = &self.0.database else { return Ok(None) };
        timeout(QUIET, Notifications::subscribe(server)).await.map_err(Error::unavailable)?
    }
}

impl Notifications {
    /// Returns the author of the next signals, or `None` after a silence. An error means that no
    /// more will come.
    pub(crate) async fn next(&mut self) -> Result<Option<String>> {
        let Ok(notice) = timeout(QUIET, self.0.try_recv()).await else {
            let probe = timeout(QUIET, sqlx::raw_sql("LISTEN lanyard").execute(&mut self.0));
            probe.await.map_err(Error::unavailable)??;
            return Ok(None);
        };
        let notice = notice?.ok_or_else(|| Error::unavailable("the listener was closed"))?;
        Ok(Some(notice.payload().to_owned()))
    }

    async fn subscribe(server: &Postgres) -> Result<Option<Self>> {
        // `LISTEN` would stay behind on one of a pooler's server processes, and PgBouncer would log
        // a warning for each notice.
        if !server.is_direct().await? {
            return Ok(None);
        }
        let pool =
            PgPoolOptions::new().max_connections(1).connect_lazy_with(server.options().clone());
        let mut listener = PgListener::connect_with(&pool).await?;
        listener.eager_reconnect(false);
        listener.listen(CHANNEL).await?;
        Ok(Some(Self(listener)))
    }
}
