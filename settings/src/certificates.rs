//! Certificates and private keys, as PEM in any encoding or as DER.
//!
//! An error completes a sentence that begins with the file's name.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use zeroize::Zeroizing;

use crate::{text, text_file};

/// The certificates in a file, of which there is at least one. The error is a whole sentence.
pub fn read(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let file = text::path(path);
    let bytes =
        text_file::read_bytes(path).map_err(|error| format!("cannot read {file}: {error}"))?;
    parse(&bytes).map_err(|problem| format!("{file} {problem}"))
}

/// The certificates in a file's contents, of which there is at least one.
pub fn parse(bytes: &[u8]) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    // Windows exports a certificate as DER unless told otherwise.
    if is_certificate(&bytes.into()) {
        return Ok(vec![bytes.to_vec().into()]);
    }
    let all: Vec<_> = CertificateDer::pem_slice_iter(pem(bytes).as_bytes())
        .collect::<Result<_, _>>()
        .map_err(|_| "has a damaged PEM block; copy it again")?;
    if !all.iter().any(is_certificate) {
        return Err("holds no valid certificate, as PEM or DER");
    }
    Ok(all)
}

/// The certificate in `LANYARD_CA_CERT`: DER in base64, or the same as PEM.
pub fn from_base64(text: &str) -> Result<CertificateDer<'static>, &'static str> {
    let text =
        text.replace("-----BEGIN CERTIFICATE-----", "").replace("-----END CERTIFICATE-----", "");
    let digits = String::from_iter(text.split_whitespace());
    let der = BASE64_STANDARD_NO_PAD.decode(digits.trim_end_matches('=')).map(CertificateDer::from);
    der.ok().filter(is_certificate).ok_or("is not a whole certificate in base64; copy it again")
}

/// As `LANYARD_CA_CERT` holds it.
pub fn to_base64(certificate: &[u8]) -> String {
    BASE64_STANDARD.encode(certificate)
}

/// The first private key in a file's contents.
pub fn parse_key(bytes: &[u8]) -> Result<PrivateKeyDer<'static>, &'static str> {
    let pem = pem(bytes);
    if pem.contains("BEGIN ENCRYPTED") || pem.contains("4,ENCRYPTED") {
        return Err("holds an encrypted key; `openssl pkey -in FILE -out NEW` decrypts it");
    }
    let der = || PrivateKeyDer::try_from(bytes).ok().map(|key| key.clone_key());
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok().or_else(der);
    key.ok_or("holds no private key, as PEM or DER")
}

fn is_certificate(der: &CertificateDer<'_>) -> bool {
    webpki::anchor_from_trusted_cert(der).is_ok()
}

/// Without the indentation that YAML or a web page leaves. `cat` joins two files on one line when
/// the first has no final line end.
fn pem(bytes: &[u8]) -> Zeroizing<String> {
    let text = text_file::decode(bytes);
    let mut pem = Zeroizing::new(String::with_capacity(text.len() * 2));
    for line in text.lines().map(text::trim) {
        match line.split_once("----------BEGIN") {
            Some((end, begin)) => pem.extend([end, "-----\n-----BEGIN", begin, "\n"]),
            None => pem.extend([line, "\n"]),
        }
    }
    pem
}
