//! Which certificates a client accepts from a server.

use std::{path::PathBuf, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

const WITH_NAME: &str =
    "with its name in subjectAltName (openssl: -addext subjectAltName=DNS:NAME)";

/// Whom a client trusts.
#[derive(Debug)]
pub struct Trust {
    rule: Rule,
    /// A host, and all the authorities that may vouch for it.
    exception: Option<(String, RootCertStore)>,
}

/// What a client was told to trust besides the system's authorities.
#[derive(Default)]
pub struct OwnAuthorities {
    /// `LANYARD_CA_FILE`
    pub file: Option<PathBuf>,
    /// Whether `LANYARD_CA_CERT` is set.
    pub has_hubs: bool,
}

#[derive(Debug)]
enum Rule {
    Authorities(RootCertStore),
    Exactly(CertificateDer<'static>),
}

impl Trust {
    /// For plain HTTP, which spares reading the system's certificates.
    pub fn nobody() -> Self {
        Self { rule: Rule::Authorities(RootCertStore::empty()), exception: None }
    }

    /// The system's authorities, and `others`. A server may also present one of these itself. It
    /// reads files.
    pub fn system_and(others: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(others);
        Self { rule: Rule::Authorities(roots), exception: None }
    }

    /// This certificate and no other, whatever its names and dates.
    pub fn exactly(certificate: CertificateDer<'static>) -> Self {
        Self { rule: Rule::Exactly(certificate), exception: None }
    }

    /// Also `authority`, for `host` alone: a hub must not be able to vouch for a proxy.
    #[must_use]
    pub fn and_for(self, host: &str, authority: CertificateDer<'static>) -> Self {
        let Rule::Authorities(roots) = &self.rule else { return self };
        let mut roots = roots.clone();
        roots.add_parsable_certificates([authority]);
        Self { exception: Some((host.to_owned(), roots)), ..self }
    }

    /// A client's TLS set-up.
    pub fn config(self) -> Result<ClientConfig, Error> {
        let provider = provider();
        let verifier =
            Verifier { trust: self, algorithms: provider.signature_verification_algorithms };
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        Ok(builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth())
    }
}

/// Named here, since a host program may have installed no default provider, or linked two.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is small and portable")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

/// What to change, if `error` is about a server's certificate.
pub fn advice(error: &Error, own: &OwnAuthorities) -> Option<String> {
    use CertificateError::*;
    let Error::InvalidCertificate(problem) = error else { return None };
    if let Some(advice) = version_advice(error) {
        return Some(advice);
    }
    Some(match (problem, &own.file) {
        (NotValidForNameContext { presented, .. }, _) if presented.is_empty() => {
            format!("the server needs a certificate {WITH_NAME}")
        }
        (NotValidForName | NotValidForNameContext { .. }, _) => {
            "use a name in LANYARD_URL that the certificate has".into()
        }
        (Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. }, _) => {
            "renew the certificate, or set this machine's clock".into()
        }
        _ if own.has_hubs => "the authority in LANYARD_CA_CERT did not sign it; take that line from an env file that this hub prints now".into(),
        (_, None) => "for a private CA or a self-signed certificate, set LANYARD_CA_FILE (--ca-file) to its certificate; for a hub with --tls-auto, set LANYARD_CA_CERT as in the env files that it prints".into(),
        (_, Some(file)) => {
            format!("no CA in LANYARD_CA_FILE ({}) or the system signed it", crate::text::path(file))
        }
    })
}

/// What to change, if `error` is about a certificate of X.509 version 1. Some versions of
/// `openssl` make those when they are given no extension.
pub fn version_advice(error: &Error) -> Option<String> {
    is(error, &webpki::Error::UnsupportedCertVersion)
        .then(|| format!("the server needs an X.509 version 3 certificate, {WITH_NAME}"))
}

fn is(error: &Error, cause: &webpki::Error) -> bool {
    matches!(error, Error::InvalidCertificate(CertificateError::Other(other))
        if other.0.downcast_ref() == Some(cause))
}

#[derive(Debug)]
struct Verifier {
    trust: Trust,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_named = |host: &str| ServerName::try_from(host).is_ok_and(|host| host == *name);
        let exception = self.trust.exception.as_ref().filter(|(host, _)| is_named(host));
        let roots = match &self.trust.rule {
            Rule::Authorities(roots) => exception.map_or(roots, |(_, roots)| roots),
            Rule::Exactly(pinned) if presented == pinned => {
                return Ok(ServerCertVerified::assertion());
            }
            Rule::Exactly(_) => return Err(CertificateError::ApplicationVerificationFailure.into()),
        };
        let parsed = ParsedCertificate::try_from(presented)?;
        // A server that has the key of an unconstrained root could sign itself any certificate, so
        // taking the root's own gives it nothing more. The handshake proves that it has the key.
        let root = webpki::anchor_from_trusted_cert(presented).ok();
        let root = root.filter(|it| it.name_constraints.is_none() && roots.roots.contains(it));

        let all = self.algorithms.all;
        let unknown = || Error::from(CertificateError::UnknownIssuer);
        match verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, all) {
            // webpki reports these two only of a certificate whose dates are good.
            Err(error) if error == unknown() || is(&error, &webpki::Error::CaUsedAsEndEntity) => {
                if root.is_none() {
                    return Err(unknown());
                }
            }
            chained => chained?,
        }
        match verify_server_name(&parsed, name) {
            // `openssl req -x509` names the server only in the subject, unless it is told otherwise.
            Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
                presented: names,
                ..
            })) if names.is_empty()
                && root.is_some_and(|root| has_common_name(&root.subject, &name.to_str())) => {}
            named => named?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// `subject` is the DER of a trusted root's, never anything that a server chose.
fn has_common_name(subject: &[u8], host: &str) -> bool {
    let host = host.trim_end_matches('.');
    let wildcard = host.split_once('.').map(|(_, parent)| format!("*.{parent}"));
    (0..subject.len()).any(|at| {
        // The object identifier 2.5.4.3, and then a string's tag and length.
        let [6, 3, 0x55, 4, 3, _, length, rest @ ..] = &subject[at..] else { return false };
        let name = rest.get(..usize::from(*length)).unwrap_or_default();
        let mut accepted = wildcard.as_deref().into_iter().chain([host]);
        accepted.any(|accepted| name.eq_ignore_ascii_case(accepted.as_bytes()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_common_name_matches_whole_or_by_one_wildcard_label() {
        let subject =
            |name: &str| [&[6, 3, 0x55, 4, 3, 12, name.len() as u8], name.as_bytes()].concat();
        assert!(has_common_name(&subject("Hub.test"), "hub.test."));
        assert!(has_common_name(&subject("*.corp.test"), "hub.corp.test"));
        for (name, host) in
            [("hub.test.x", "hub.test"), ("hub", "hub.test"), ("*.test", "a.b.test")]
        {
            assert!(!has_common_name(&subject(name), host), "{name} for {host}");
        }
    }
}
