//! Checking PostgreSQL's certificate as far as `sslmode` asks.

use std::{io, sync::Arc};

use rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

#[derive(Debug)]
pub(super) struct Verifier {
    provider: Arc<CryptoProvider>,
    trust: Option<Trust>,
}

#[derive(Debug)]
struct Trust {
    chains: Arc<WebPkiServerVerifier>,
    /// Those that the server may present as its own.
    roots: Vec<CertificateDer<'static>>,
    checks_name: bool,
}

impl Verifier {
    pub(super) fn accepting_any(provider: Arc<CryptoProvider>) -> Self {
        Self { provider, trust: None }
    }

    pub(super) fn trusting_only(
        self,
        mut roots: Vec<CertificateDer<'static>>,
        revocations: Vec<CertificateRevocationListDer<'static>>,
        checks_name: bool,
    ) -> Result<Self, String> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        if !revocations.is_empty() {
            // Only a chain is looked up in the lists.
            roots.clear();
        }
        let chains =
            WebPkiServerVerifier::builder_with_provider(store.into(), self.provider.clone())
                .with_crls(revocations)
                .enforce_revocation_expiration()
                .build()
                .map_err(|error| format!("sslrootcert or sslcrl cannot be used: {error}"))?;
        Ok(Self { trust: Some(Trust { chains, roots, checks_name }), ..self })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext, Other};
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        match trust.chains.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // The name is looked at only once the chain has passed.
            Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })) => {}
            // `openssl req -x509` marks a certificate as an authority's, which webpki objects to
            // in a server's after it has checked the dates.
            Err(Error::InvalidCertificate(Other(_))) if trust.roots.contains(certificate) => {}
            outcome => return outcome,
        }
        if trust.checks_name {
            verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

/// Why a handshake failed, and what to do about it.
pub(super) fn explain(error: &io::Error) -> String {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(Error::InvalidCertificate(refusal)) => {
            format!("its certificate is refused ({refusal}); {}", advice(refusal))
        }
        _ => format!("the TLS handshake failed: {error}"),
    }
}

fn advice(refusal: &CertificateError) -> &'static str {
    use CertificateError::*;
    match refusal {
        UnknownIssuer | BadSignature => "give the authority that signed it as sslrootcert",
        NotValidForName | NotValidForNameContext { .. } => {
            "use a host that its subjectAltName lists, or sslmode=verify-ca"
        }
        UnknownRevocationStatus | ExpiredRevocationList | ExpiredRevocationListContext { .. } => {
            "sslcrl needs a current list from each authority in its chain"
        }
        Other(_) => "it must be of X.509 version 3, and in sslrootcert if it is self-signed",
        _ => "the server needs a new certificate",
    }
}
