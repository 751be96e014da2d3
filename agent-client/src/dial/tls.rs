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
    hubs: Option<HubsAuthority>,
    loaded: Mutex<Option<(Arc<ClientConfig>, Instant)>>,
}

#[derive(Clone)]
struct HubsAuthority {
    host: String,
    certificate: CertificateDer<'static>,
}

impl Trust {
    pub(super) fn with_file(&self, path: PathBuf) -> Result<Self, Error> {
        let path = std::path::absolute(&path).unwrap_or(path);
        read(&path)?;
        Ok(Self { file: Some(path), hubs: self.hubs.clone(), loaded: Mutex::default() })
    }

    pub(super) fn with_ca_cert(&self, host: &str, ca_cert: &str) -> Result<Self, Error> {
        let certificate = certificates::from_base64(ca_cert)
            .map_err(|problem| Error::setting("LANYARD_CA_CERT", problem))?;
        let hubs = Some(HubsAuthority { host: host.to_owned(), certificate });
        Ok(Self { file: self.file.clone(), hubs, loaded: Mutex::default() })
    }

    pub(super) fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    pub(super) fn ca_cert(&self) -> Option<String> {
        Some(certificates::to_base64(&self.hubs.as_ref()?.certificate))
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
                Err(failure(format!("{problem}; {}", self.advice(&error, host))))
            }
        }
    }

    async fn config(&self) -> Result<Arc<ClientConfig>, Error> {
        let mut loaded = self.loaded.lock().await;
        if let Some((config, _)) = loaded.as_ref().filter(|(_, at)| at.elapsed() < FRESH) {
            return Ok(config.clone());
        }
        let (file, hubs) = (self.file.clone(), self.hubs.clone());
        let config = off_thread(move || load(file.as_deref(), hubs)).await?;
        *loaded = Some((config.clone(), Instant::now()));
        Ok(config)
    }

    fn advice(&self, error: &io::Error, host: &str) -> String {
        let has_hubs = self.hubs.as_ref().is_some_and(|it| it.host == host);
        let own = trust::OwnAuthorities { file: self.file.clone(), has_hubs };
        let cause = error.get_ref().and_then(|inner| inner.downcast_ref());
        cause.and_then(|cause| trust::advice(cause, &own)).unwrap_or_else(|| {
            "check that this port speaks TLS, or use http:// in LANYARD_URL".into()
        })
    }
}

fn load(file: Option<&Path>, hubs: Option<HubsAuthority>) -> Result<Arc<ClientConfig>, Error> {
    let mut trust = trust::Trust::system_and(file.map(read).transpose()?.unwrap_or_default());
    if let Some(HubsAuthority { host, certificate }) = hubs {
        trust = trust.and_for(&host, certificate);
    }
    trust.config().map(Arc::new).map_err(|error| Error::setting("TLS", error))
}

fn read(file: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    certificates::read(file)
        .map_err(|problem| Error::setting("LANYARD_CA_FILE", format!("is unusable: {problem}")))
}
