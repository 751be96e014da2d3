//! The hub's certificate, kept up to date with its files.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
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
    /// Reads a PEM certificate chain, leaf first, and its PEM private key.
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
        let read = |path: &'a Path| match std::fs::read(path) {
            Ok(bytes) => Ok((path, Zeroizing::new(bytes))),
            Err(error) => Err(data_dir::failed("read", path, &error)),
        };
        Ok(Self { certificate: read(certificate)?, key: read(key)? })
    }

    fn digest(&self) -> [u8; 32] {
        Sha256::new().chain_update(&self.certificate.1).chain_update(&self.key.1).finalize().into()
    }

    fn config(&self) -> Result<Arc<ServerConfig>> {
        let (certificate_path, key_path) = (self.certificate.0.display(), self.key.0.display());
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(without_bom(&self.certificate.1)).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain
            .ok_or_else(|| Error::setup(format!("{certificate_path} holds no PEM certificate")))?;
        let key = PrivateKeyDer::from_pem_slice(without_bom(&self.key.1)).map_err(|_| {
            Error::setup(format!("{key_path} holds no unencrypted PEM private key"))
        })?;
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                Error::setup(format!("cannot use {certificate_path} with {key_path}: {error}"))
            })?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}

fn without_bom(pem: &[u8]) -> &[u8] {
    pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(pem)
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("certificate", &self.0.certificate).finish_non_exhaustive()
    }
}
