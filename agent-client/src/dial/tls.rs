//! Which certificates to trust, and the TLS handshake.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use lanyard_settings::{certificates, trust};
use rustls::{
    ClientConfig,
    pki_types::{CertificateDer, ServerName},
};
use tokio::sync::Mutex;
use tokio_rustls::TlsConnector;

use super::stream::Stream;
use crate::{Error, Failure, Stage, durable::off_thread, text};

/// An agent outlives certificate authorities, so the roots are read again when they are this old.
const FRESH: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Trust {
    file: Option<PathBuf>,
    loaded: Mutex<Option<(Arc<ClientConfig>, Instant)>>,
}

impl Trust {
    pub(super) fn with_file(path: PathBuf) -> Result<Self, Error> {
        let path = std::path::absolute(&path).unwrap_or(path);
        read(&path)?;
        Ok(Self { file: Some(path), loaded: Mutex::default() })
    }

    pub(super) fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub(super) async fn secure(&self, stream: Stream, host: &str) -> Result<Stream, Failure> {
        let failure = |message: String| Failure::new(Stage::Tls, message);
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| failure(format!("{host} is not a name that a certificate can have")))?;
        let config = self.config().await.map_err(|error| failure(error.to_string()))?;
        match TlsConnector::from(config).connect(name, stream).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => {
                let problem = text::printable(&error.to_string());
                Err(failure(format!("{problem}; {}", self.advice(&error))))
            }
        }
    }

    async fn config(&self) -> Result<Arc<ClientConfig>, Error> {
        let mut loaded = self.loaded.lock().await;
        if let Some((config, _)) = loaded.as_ref().filter(|(_, at)| at.elapsed() < FRESH) {
            return Ok(config.clone());
        }
        let file = self.file.clone();
        let config = off_thread(move || load(file.as_deref())).await?;
        *loaded = Some((config.clone(), Instant::now()));
        Ok(config)
    }

    fn advice(&self, error: &io::Error) -> String {
        let cause = error.get_ref().and_then(|inner| inner.downcast_ref());
        cause.and_then(|cause| trust::advice(cause, self.file())).unwrap_or_else(|| {
            "check that this port speaks TLS, or use http:// in LANYARD_URL".into()
        })
    }
}

fn load(file: Option<&Path>) -> Result<Arc<ClientConfig>, Error> {
    let own = file.map(read).transpose()?.unwrap_or_default();
    let config = trust::Trust::system_and(own).config();
    config.map(Arc::new).map_err(|error| Error::setting("TLS", error))
}

fn read(file: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    certificates::read(file)
        .map_err(|problem| Error::setting("LANYARD_CA_FILE", format!("is unusable: {problem}")))
}
