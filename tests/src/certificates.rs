//! A private certificate authority.

use std::{fs, path::PathBuf, sync::Arc};

use rcgen::{
    BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair,
    PKCS_ECDSA_P256_SHA256,
};
use rustls::{ClientConfig, RootCertStore, pki_types::CertificateDer};
use tempfile::TempDir;

use crate::temp_dir;

/// PEM files: an authority, and a server certificate that it signed.
pub struct Certificates {
    pub authority: PathBuf,
    pub certificate: PathBuf,
    pub key: PathBuf,
    root: CertificateDer<'static>,
    _dir: TempDir,
}

impl Certificates {
    /// For `localhost` and `127.0.0.1`.
    pub fn for_loopback() -> Self {
        Self::for_names(&["localhost", "127.0.0.1"])
    }

    pub fn for_names(names: &[&str]) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        // OpenSSL finds an authority by its name.
        let name = format!("Lanyard test authority {}", fastrand::u64(..));
        params.distinguished_name.push(DnType::CommonName, name);
        let authority = CertifiedIssuer::self_signed(
            params,
            KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap(),
        )
        .unwrap();

        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap();
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        let server = CertificateParams::new(names).unwrap().signed_by(&key, &authority).unwrap();
        Self::saved(authority.as_ref(), &server, &key)
    }

    /// As `openssl req -x509 -subj /CN=NAME` makes one: an authority that the server presents
    /// itself, with no other name unless `change` gives it one.
    pub fn self_signed(name: &str, change: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        change(&mut params);
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap();
        let certificate = params.self_signed(&key).unwrap();
        Self::saved(&certificate, &certificate, &key)
    }

    fn saved(authority: &Certificate, server: &Certificate, key: &KeyPair) -> Self {
        let dir = temp_dir();
        let save = |name: &str, pem: String| {
            let path = dir.path().join(name);
            fs::write(&path, pem).expect("a temporary file");
            path
        };
        Self {
            authority: save("authority.pem", authority.pem()),
            certificate: save("certificate.pem", server.pem()),
            key: save("key.pem", key.serialize_pem()),
            root: authority.der().clone(),
            _dir: dir,
        }
    }

    /// Trusts this authority alone.
    pub fn client_config(&self) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.root.clone()).expect("the authority's certificate is valid");
        trusting(roots)
    }
}

/// Installs no process-wide provider, so the code under test cannot lean on one.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, which tests do not need")]
pub(crate) fn trusting(roots: RootCertStore) -> ClientConfig {
    ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .expect("ring supports the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth()
}
