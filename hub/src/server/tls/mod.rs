//! The hub's certificate, kept up to date while it serves.

mod config;
mod files;
mod issued;

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use rustls::ServerConfig;
use tokio_rustls::TlsAcceptor;

use self::{files::Files, issued::Issued};
use crate::{
    base::{Lock, Result, Timestamp},
    operators::auto_tls::Issuer,
};

const CHECK_EVERY: Duration = Duration::from_secs(2);

/// A certificate and key for [`Hub::serve`](crate::Hub::serve), from files or from
/// [`Hub::auto_tls`](crate::Hub::auto_tls). While it serves, changes to the files and renewals apply
/// to new connections within a few seconds; open connections are not touched.
#[derive(Clone)]
pub struct Tls(Arc<Current>);

struct Current {
    source: Source,
    config: Lock<Arc<ServerConfig>>,
}

enum Source {
    Files(Files),
    Issued(Issued),
}

impl Tls {
    /// Reads a certificate chain, leaf first, and its private key. Each is PEM or DER.
    pub fn from_files(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Result<Self> {
        let (files, config) = Files::read(certificate.into(), key.into())?;
        Ok(Self::new(Source::Files(files), config))
    }

    pub(crate) fn issued_by(issuer: Issuer) -> Result<Self> {
        let (issued, config) = Issued::first(issuer, Timestamp::now())?;
        Ok(Self::new(Source::Issued(issued), config))
    }

    fn new(source: Source, config: Arc<ServerConfig>) -> Self {
        Self(Arc::new(Current { source, config: Lock::new(config) }))
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.0.config.lock().clone().into()
    }

    pub(super) async fn keep_reloading(&self) {
        let mut complaint = None;
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            let current = self.0.clone();
            let Ok(outcome) = tokio::task::spawn_blocking(move || current.reload()).await else {
                continue;
            };
            let error = outcome.err().map(|error| error.to_string());
            if let Some(error) = error.as_ref().filter(|_| error != complaint) {
                tracing::warn!(error, "keeping the TLS certificate in use");
            }
            complaint = error;
        }
    }
}

impl Current {
    fn reload(&self) -> Result<()> {
        let newer = match &self.source {
            Source::Files(files) => files.if_changed()?,
            Source::Issued(issued) => issued.if_due(Timestamp::now())?,
        };
        if let Some(config) = newer {
            *self.config.lock() = config;
            tracing::info!("reloaded the TLS certificate");
        }
        Ok(())
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}
