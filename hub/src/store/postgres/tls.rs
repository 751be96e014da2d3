//! TLS to PostgreSQL, by libpq's rules: `sslrootcert` replaces the system's authorities, and turns
//! the check on whatever the mode.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    ClientConfig, SupportedProtocolVersion,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    version::{TLS12, TLS13},
};
use zeroize::Zeroizing;

use super::{parameters::Parameters, verifier::Verifier};
use crate::base::Result;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Prefer),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];
const SWITCH: [(&str, bool); 2] = [("0", false), ("1", true)];

pub(super) struct TlsSettings {
    mode: Mode,
    /// `None` if any certificate will do.
    authorities: Option<Authorities>,
    revocations: Option<Pem>,
    /// The hub's own certificate and key.
    identity: Option<(Pem, Pem)>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_name: bool,
}

enum Authorities {
    System,
    Only(Pem),
}

/// A parameter that names a PEM file, or holds its text.
struct Pem {
    keyword: &'static str,
    value: PathBuf,
}

impl TlsSettings {
    pub(super) fn new(given: &Parameters, home: Option<&Path>) -> Result<Self> {
        let mode = mode(given)?;
        let named = |keyword| Some(Pem { keyword, value: given.text(keyword)?.into() });
        let usual = |keyword, name| {
            let value = home?.join(".postgresql").join(name);
            value.is_file().then_some(Pem { keyword, value })
        };
        // Below `require`, libpq goes on in clear if the usual file does not fit the server.
        let usual_root = usual("sslrootcert", "root.crt").filter(|_| mode >= Mode::Require);
        let authorities = match named("sslrootcert").or(usual_root) {
            _ if trusts_system(given) => Some(Authorities::System),
            Some(file) => Some(Authorities::Only(file)),
            None => (mode >= Mode::VerifyCa).then_some(Authorities::System),
        };
        if matches!(authorities, Some(Authorities::System)) && mode != Mode::VerifyFull {
            let why = "must be verify-full unless sslrootcert names a file, because anybody can \
                get a certificate from one of the system's authorities";
            return Err(given.refusal("sslmode", why));
        }
        if authorities.is_none() && mode != Mode::Disable && given.text("sslcrl").is_some() {
            return Err(given.refusal("sslcrl", "needs sslrootcert"));
        }
        let certificate = named("sslcert").or_else(|| usual("sslcert", "postgresql.crt"));
        let key = named("sslkey").or_else(|| usual("sslkey", "postgresql.key"));
        let identity = match (certificate, key) {
            _ if given.text("sslcertmode") == Some("disable") => None,
            (Some(_), None) => return Err(given.refusal("sslkey", "must name the key of sslcert")),
            (None, _) if given.text("sslkey").is_some() => {
                return Err(given.refusal("sslkey", "needs sslcert"));
            }
            (certificate, key) => certificate.zip(key),
        };
        Ok(Self {
            mode,
            authorities,
            revocations: named("sslcrl").or_else(|| usual("sslcrl", "root.crl")),
            identity,
            versions: versions(given)?,
            sends_name: given.choice("sslsni", &SWITCH)?.unwrap_or(true),
        })
    }

    pub(super) fn is_disabled(&self) -> bool {
        self.mode == Mode::Disable
    }

    pub(super) fn is_required(&self) -> bool {
        self.mode >= Mode::Require
    }

    /// It reads the files each time, so a renewed one is used from the next connection on.
    pub(super) fn client_config(&self) -> Result<ClientConfig, String> {
        let provider = lanyard_settings::trust::provider();
        let mut verifier = Verifier::accepting_any(provider.clone());
        if let Some(authorities) = &self.authorities {
            let roots = match authorities {
                Authorities::System => rustls_native_certs::load_native_certs().certs,
                Authorities::Only(file) => file.read("certificate")?,
            };
            let lists = self.revocations.as_ref().map(|file| file.read("revocation list"));
            let lists = lists.transpose()?.unwrap_or_default();
            verifier = verifier.trusting_only(roots, lists, self.mode == Mode::VerifyFull)?;
        }
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&self.versions)
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match &self.identity {
            Some((certificate, key)) => {
                let chain: Vec<CertificateDer> = certificate.read("certificate")?;
                let key: PrivateKeyDer = key.read("unencrypted private key")?.remove(0);
                let config = builder.with_client_auth_cert(chain, key);
                config.map_err(|error| format!("sslcert and sslkey cannot be used: {error}"))?
            }
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = self.sends_name;
        Ok(config)
    }
}

impl Pem {
    /// At least one.
    fn read<T: PemObject>(&self, what: &str) -> Result<Vec<T>, String> {
        let (keyword, value) = (self.keyword, self.value.to_string_lossy());
        let (name, bytes) = match value.contains("-----BEGIN") {
            true => (keyword.to_owned(), Ok(value.trim().as_bytes().to_vec())),
            false => (format!("{keyword} {value}"), fs::read(&self.value)),
        };
        let bytes = Zeroizing::new(bytes.map_err(|error| format!("cannot read {name}: {error}"))?);
        let found = T::pem_slice_iter(&bytes).collect::<Result<Vec<_>, _>>().ok();
        found.filter(|all| !all.is_empty()).ok_or_else(|| format!("{name} has no {what} in PEM"))
    }
}

fn trusts_system(given: &Parameters) -> bool {
    given.text("sslrootcert") == Some("system")
}

fn mode(given: &Parameters) -> Result<Mode> {
    let is_required = given.choice("requiressl", &SWITCH)? == Some(true);
    let mode = match given.choice("sslmode", &MODES)? {
        Some(mode) if is_required && mode < Mode::Require => {
            return Err(given.refusal("sslmode", "contradicts ssl=true or requiressl=1"));
        }
        Some(mode) => mode,
        None if trusts_system(given) => Mode::VerifyFull,
        None if is_required => Mode::Require,
        None => Mode::Prefer,
    };
    // `direct` only saves a round trip, but libpq lets nobody think that it makes TLS certain.
    let is_direct = given.choice("sslnegotiation", &[("postgres", false), ("direct", true)])?;
    if is_direct == Some(true) && mode < Mode::Require {
        return Err(given.refusal("sslnegotiation", "needs sslmode=require or stricter"));
    }
    Ok(mode)
}

fn versions(given: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>> {
    let minors = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let lowest = given.choice("ssl_min_protocol_version", &minors)?.unwrap_or(2).max(2);
    let highest = given.choice("ssl_max_protocol_version", &minors)?.unwrap_or(3);
    if highest < lowest {
        let why = "must be at least TLSv1.2, and at least ssl_min_protocol_version";
        return Err(given.refusal("ssl_max_protocol_version", why));
    }
    Ok([&TLS12, &TLS13][lowest - 2..=highest - 2].to_vec())
}
