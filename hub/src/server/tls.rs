//! The hub's certificate, kept up to date with its files.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use lanyard_settings::{certificates, text_file, trust};
use rustls::ServerConfig;
use sha2::{Digest, Sha256};
use tokio_rustls::TlsAcceptor;
use zeroize::Zeroizing;

use crate::base::{Error, Lock, Result, data_dir};

const CHECK_EVERY: Duration = Duration::from_secs(2);

/// A certificate and key for [`Hub::serve`](crate::Hub::serve). While it serves, changes to their
/// files apply to new connections within a few seconds; open connections are not touched.
#[derive(Clone)]
pub struct Tls(Arc<Files>);

struct Files {
    certificate: PathBuf,
    key: PathBuf,
    config: Lock<Arc<ServerConfig>>,
    /// Of the contents last tried, usable or not.
    digest: Lock<[u8; 32]>,
}

impl Tls {
    /// Reads a certificate chain, leaf first, and its private key. Each is PEM or DER.
    pub fn from_files(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Result<Self> {
        let (certificate, key) = (certificate.into(), key.into());
        let pair = Pair::read(&certificate, &key)?;
        let (config, digest) = (Lock::new(pair.config()?), Lock::new(pair.digest()));
        Ok(Self(Arc::new(Files { certificate, key, config, digest })))
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.0.config.lock().clone().into()
    }

    pub(super) async fn keep_reloading(&self) {
        let mut complaint = None;
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            let files = self.0.clone();
            let Ok(outcome) = tokio::task::spawn_blocking(move || files.reload()).await else {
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

impl Files {
    fn reload(&self) -> Result<()> {
        let pair = Pair::read(&self.certificate, &self.key)?;
        if std::mem::replace(&mut *self.digest.lock(), pair.digest()) != pair.digest() {
            *self.config.lock() = pair.config()?;
            tracing::info!("reloaded the TLS certificate");
        }
        Ok(())
    }
}

struct Pair<'a> {
    certificate: (&'a Path, Zeroizing<Vec<u8>>),
    key: (&'a Path, Zeroizing<Vec<u8>>),
}

impl<'a> Pair<'a> {
    fn read(certificate: &'a Path, key: &'a Path) -> Result<Self> {
        let read = |path: &'a Path| match text_file::read_bytes(path) {
            Ok(bytes) => Ok((path, bytes)),
            Err(error) => Err(data_dir::failed("read", path, &error)),
        };
        Ok(Self { certificate: read(certificate)?, key: read(key)? })
    }

    fn digest(&self) -> [u8; 32] {
        Sha256::new().chain_update(&self.certificate.1).chain_update(&self.key.1).finalize().into()
    }

    fn config(&self) -> Result<Arc<ServerConfig>> {
        let (certificate_path, key_path) = (self.certificate.0.display(), self.key.0.display());
        let chain = certificates::parse(&self.certificate.1)
            .map_err(|problem| Error::setup(format!("{certificate_path} {problem}")))?;
        let key = certificates::parse_key(&self.key.1)
            .map_err(|problem| Error::setup(format!("{key_path} {problem}")))?;
        let mut config = ServerConfig::builder_with_provider(trust::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                let advice = trust::version_advice(&error).map(|advice| format!("; {advice}"));
                let advice = advice.unwrap_or_default();
                Error::setup(format!(
                    "cannot use {certificate_path} with {key_path}: {error}{advice}"
                ))
            })?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("certificate", &self.0.certificate).finish_non_exhaustive()
    }
}
