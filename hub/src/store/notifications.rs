//! PostgreSQL's notice that `signals` has grown. It can be lost, so it only shortens a poll.

use tokio::time::timeout;

use super::{
    Store,
    database::Database,
    node::CHANNEL,
    postgres::{Listener, STATEMENT_TIMEOUT},
};
use crate::base::{Error, Result};

pub(crate) struct Notifications(Listener);

impl Store {
    /// `None` on SQLite and behind a pooler.
    pub(crate) async fn notifications(&self) -> Result<Option<Notifications>> {
        let Database::Postgres(server) = &self.0.database else { return Ok(None) };
        let listener = timeout(STATEMENT_TIMEOUT, server.listener(CHANNEL)).await;
        Ok(listener.map_err(Error::unavailable)??.map(Notifications))
    }
}

impl Notifications {
    /// Returns the author of the next signals, or `None` after a silence. An error means that no
    /// more will come.
    pub(crate) async fn next(&mut self) -> Result<Option<String>> {
        self.0.next().await
    }
}
