//! One version of one server key, unwrapped.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::{base::random, model::Purpose};

#[derive(Clone)]
pub(super) struct SecretKey {
    pub(super) version: u32,
    pub(super) purpose: Purpose,
    pub(super) bytes: Zeroizing<[u8; 32]>,
}

impl SecretKey {
    pub(super) fn generate(version: u32, purpose: Purpose) -> Self {
        Self { version, purpose, bytes: Zeroizing::new(random::bytes()) }
    }

    pub(super) fn chain_mac(&self, previous: &[u8], row: &[u8]) -> Vec<u8> {
        [&self.version.to_be_bytes()[..], &self.mac(&[previous, row].concat())].concat()
    }

    pub(super) fn mac(&self, message: &[u8]) -> [u8; 32] {
        let mac = Hmac::<Sha256>::new_from_slice(&*self.bytes).expect("HMAC takes any key length");
        mac.chain_update(message).finalize().into_bytes().into()
    }
}
