//! Signatures by the Standard Webhooks scheme, version `v1`.

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::{
    base::{Result, Timestamp, random},
    keys::Keyring,
    model::Webhook,
};

const SECRET_BYTES: usize = 32;

/// The current secret, and during a rotation's grace the previous one after it.
pub(super) struct Secrets(Zeroizing<Vec<u8>>);

impl Secrets {
    pub(super) fn new() -> Self {
        Self(Zeroizing::new(random::bytes::<SECRET_BYTES>().into()))
    }

    pub(super) fn open(keys: &Keyring, webhook: &Webhook) -> Result<Self> {
        let mut bytes = keys.open(&webhook.sealed, &webhook.id)?;
        if webhook.previous_until.is_none_or(|end| end <= Timestamp::now()) {
            bytes.truncate(SECRET_BYTES);
        }
        Ok(Self(bytes))
    }

    pub(super) fn seal(&self, keys: &Keyring, id: &str) -> Vec<u8> {
        keys.seal(&self.0, id)
    }

    pub(super) fn rotated(&self) -> Self {
        Self(Zeroizing::new([&Self::new().0, self.current()].concat()))
    }

    pub(super) fn expose(&self) -> String {
        format!("whsec_{}", BASE64_STANDARD.encode(self.current()))
    }

    /// The `webhook-signature` header.
    pub(super) fn sign(&self, id: &str, unix_seconds: i64, body: &[u8]) -> String {
        let signature = |secret| {
            let mac = Hmac::<Sha256>::new_from_slice(secret).expect("HMAC takes any key length");
            let mac = mac.chain_update(format!("{id}.{unix_seconds}.")).chain_update(body);
            format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()))
        };
        self.0.chunks(SECRET_BYTES).map(signature).collect::<Vec<_>>().join(" ")
    }

    fn current(&self) -> &[u8] {
        self.0.chunks(SECRET_BYTES).next().unwrap_or_default()
    }
}
