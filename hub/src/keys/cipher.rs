//! Authenticated encryption, bound to a context that says where the value belongs.

use aes_gcm::{
    Aes256Gcm,
    aead::{Aead, Payload},
};
use hmac::KeyInit;
use zeroize::Zeroizing;

use crate::base::random;

/// AES-256-GCM: a random nonce, then the ciphertext and its tag.
pub(super) fn encrypt(key: &[u8; 32], msg: &[u8], context: &str) -> Vec<u8> {
    let nonce: [u8; 12] = random::bytes();
    let sealed =
        Aes256Gcm::new(key.into()).encrypt(&nonce.into(), Payload { msg, aad: context.as_bytes() });
    [&nonce[..], &sealed.expect("secrets are far below GCM's limit of 64 GiB")].concat()
}

pub(super) fn decrypt(key: &[u8; 32], sealed: &[u8], context: &str) -> Option<Zeroizing<Vec<u8>>> {
    let (nonce, msg) = sealed.split_first_chunk::<12>()?;
    let payload = Payload { msg, aad: context.as_bytes() };
    Aes256Gcm::new(key.into()).decrypt(nonce.into(), payload).ok().map(Zeroizing::new)
}
