//! Which certificates to trust, and the TLS handshake.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use rustls::{
    CertificateError, ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tokio::sync::Mutex;
use tokio_rustls::TlsConnector;

use super::stream::Stream;
use crate::{Error, Failure, Stage, durable::off_thread, text, text_file};

const SETTING: &str = "LANYARD_CA_FILE";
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
        add_file(&mut RootCertStore::empty(), &path)?;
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
        use CertificateError::*;
        let Some(rustls::Error::InvalidCertificate(problem)) =
            error.get_ref().and_then(|inner| inner.downcast_ref())
        else {
            return "check that this port speaks TLS, or use http:// in LANYARD_URL".into();
        };
        match (problem, &self.file) {
            (NotValidForName | NotValidForNameContext { .. }, _) => {
                "use a name in LANYARD_URL that the certificate has".into()
            }
            (Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. }, _) => {
                "renew the certificate, or set this machine's clock".into()
            }
            (Other(_), _) => format!(
                "the server needs a certificate that is not itself a CA (CA:FALSE), and {SETTING} the one that signed it"
            ),
            (_, None) => format!("for a private CA, set {SETTING} to its certificate"),
            (_, Some(file)) => {
                format!("no CA in {SETTING} ({}) or the system signed it", text::path(file))
            }
        }
    }
}

fn load(file: Option<&Path>) -> Result<Arc<ClientConfig>, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(file) = file {
        add_file(&mut roots, file)?;
    }
    // Named here, since the host may have installed no default provider, or linked two.
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but is small and portable"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::setting("TLS", error))?;
    Ok(Arc::new(config.with_root_certificates(roots).with_no_client_auth()))
}

fn add_file(roots: &mut RootCertStore, path: &Path) -> Result<(), Error> {
    let unusable = |problem: &str| Error::setting(SETTING, format!("is unusable: {problem}"));
    let bytes = text_file::read_bytes(path).map_err(|error| unusable(&error.to_string()))?;
    // Windows exports a certificate as DER unless told otherwise.
    if roots.add(CertificateDer::from(&bytes[..])).is_ok() {
        return Ok(());
    }
    let pem: String =
        text_file::decode(&bytes).lines().flat_map(|line| [text::trim(line), "\n"]).collect();
    let file = text::path(path);
    let certificates: Vec<_> = CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<_, _>>()
        .map_err(|_| unusable(&format!("{file} has a damaged PEM block; copy it again")))?;
    if roots.add_parsable_certificates(certificates).0 == 0 {
        return Err(unusable(&format!("{file} holds no valid certificate, as PEM or DER")));
    }
    Ok(())
}
