//! A certificate authority of the hub's own, and the certificates that it issues to the nodes.

use std::time::Duration;

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use zeroize::Zeroizing;

use super::Keyring;
use crate::{
    base::{Error, Result, Timestamp, random},
    store::tables::authority::SealedAuthority,
};

/// A certificate is valid for this long before and after its issue, so that agents with a wrong
/// clock get in. Apple's systems refuse one whose whole life is over 825 days.
const LEEWAY: Duration = Duration::from_secs(365 * 86_400);

pub(crate) struct Authority {
    certificate: Vec<u8>,
    issuer: Issuer<'static, KeyPair>,
}

impl Authority {
    /// A new one, as the database is to hold it.
    pub(crate) fn generate(ring: &Keyring) -> Result<SealedAuthority> {
        let (id, key) = (random::id("ca"), new_key()?);
        let certificate = description(&id).self_signed(&key).map_err(failed)?.der().to_vec();
        let secret = ring.seal(&Zeroizing::new(key.serialize_der()), &id);
        Ok(SealedAuthority { id, certificate, secret })
    }

    pub(crate) fn open(ring: &Keyring, sealed: SealedAuthority) -> Result<Self> {
        let key = KeyPair::try_from(&ring.open(&sealed.secret, &sealed.id)?[..]).map_err(failed)?;
        let issuer = Issuer::new(description(&sealed.id), key);
        Ok(Self { certificate: sealed.certificate, issuer })
    }

    /// Its own, as DER.
    pub(crate) fn certificate(&self) -> &[u8] {
        &self.certificate
    }

    /// A server's certificate for these host names and addresses, with a new key.
    pub(crate) fn issue(
        &self,
        names: &[String],
        now: Timestamp,
    ) -> Result<(CertificateDer<'static>, PrivateKeyDer<'static>)> {
        let mut params = CertificateParams::new(names).map_err(failed)?;
        params.distinguished_name.push(DnType::CommonName, "Lanyard hub");
        let since_1970 = now.since(Timestamp::from_unix_ms(0));
        let now = rcgen::date_time_ymd(1970, 1, 1) + since_1970;
        (params.not_before, params.not_after) = (now - LEEWAY, now + LEEWAY);
        // Clients that check strictly, as Python does from 3.13, insist on all of these.
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        let key = new_key()?;
        let certificate = params.signed_by(&key, &self.issuer).map_err(failed)?;
        Ok((certificate.into(), key.into()))
    }
}

/// What the authority's certificate says. Certificates name their issuer by it, so for a stored
/// authority the name must never change. It does not expire, since every agent holds a copy.
fn description(id: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, format!("Lanyard {id}"));
    params.not_before = rcgen::date_time_ymd(1970, 1, 1);
    params.not_after = rcgen::date_time_ymd(9999, 1, 1);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

fn new_key() -> Result<KeyPair> {
    KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).map_err(failed)
}

fn failed(error: rcgen::Error) -> Error {
    Error::setup(format!("cannot make a certificate: {error}"))
}
