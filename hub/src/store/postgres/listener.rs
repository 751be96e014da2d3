//! A connection that waits for `NOTIFY`.

use std::{sync::Arc, time::Duration};

use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::time::timeout;

use super::{dialer::Dialer, pool::silent, settings::Host};
use crate::base::{Error, Result};

/// After this much silence the connection is tested, and has as long again to answer.
const QUIET: Duration = Duration::from_secs(15);

/// The server counts a listener as idle however many notices it gets.
const STAY: &str = "SELECT set_config('idle_session_timeout', '0', false)
    WHERE current_setting('idle_session_timeout', true) IS NOT NULL";

pub(in crate::store) struct Listener {
    inner: PgListener,
    host: Arc<Host>,
    dialer: Arc<Dialer>,
}

impl Listener {
    pub(super) async fn start(dialer: Arc<Dialer>, channel: &str) -> Result<Self> {
        let host = dialer.primary().clone();
        let route = dialer.route(&host).await?;
        let pool = PgPoolOptions::new().max_connections(1).connect_lazy_with(route.options.clone());
        let mut inner = PgListener::connect_with(&pool).await?;
        inner.eager_reconnect(false);
        sqlx::raw_sql(STAY).execute(&mut inner).await?;
        inner.listen(channel).await?;
        Ok(Self { inner, host, dialer })
    }

    /// The next payload, or `None` after a silence. An error means that no more will come.
    pub(in crate::store) async fn next(&mut self) -> Result<Option<String>> {
        match timeout(QUIET, self.inner.try_recv()).await.ok().transpose()? {
            Some(Some(notice)) => Ok(Some(notice.payload().to_owned())),
            None if self.dialer.is_primary(&self.host) => {
                let probe = sqlx::raw_sql("LISTEN lanyard").execute(&mut self.inner);
                timeout(QUIET, probe).await.map_err(|_| silent())??;
                Ok(None)
            }
            _ => Err(Error::unavailable("the listener was closed")),
        }
    }
}
