//! The server keys: one for each purpose, kept in the database wrapped under the master key.
//!
//! Whatever a key makes starts with that key's version (4 bytes, big-endian), so that old and new
//! can stand side by side while a key is rotated.

mod master;

use aes_gcm::{
    Aes256Gcm,
    aead::{Aead, Payload},
};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

pub use self::master::MasterKey;
pub(crate) use self::master::open_keyring;
use crate::{
    error::{Error, Result},
    random,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Digests of tokens and API keys.
    Digest,
    /// Encryption of secrets that the hub must be able to read.
    Secret,
    Jwt,
    Audit,
}

impl Purpose {
    pub(crate) const ALL: [Self; 4] = [Self::Digest, Self::Secret, Self::Jwt, Self::Audit];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Digest => "digest",
            Self::Secret => "secret",
            Self::Jwt => "jwt",
            Self::Audit => "audit",
        }
    }
}

/// A server key as the database holds it.
pub(crate) struct WrappedKey {
    /// Unique across purposes.
    pub(crate) version: i64,
    pub(crate) purpose: String,
    pub(crate) wrapped: Vec<u8>,
}

/// Every version of every server key, oldest first, with at least one for each purpose.
pub(crate) struct Keyring(Vec<Key>);

struct Key {
    version: u32,
    purpose: Purpose,
    bytes: Zeroizing<[u8; 32]>,
}

impl Keyring {
    /// Whether `stored` was made under a key that this ring has; if not, another node rotated.
    pub(crate) fn knows(&self, stored: &[u8]) -> bool {
        split(stored).is_none_or(|(version, _)| self.0.iter().any(|key| key.version == version))
    }

    /// What to store in place of `token`.
    pub(crate) fn digest(&self, token: &str) -> Vec<u8> {
        self.digest_through(self.newest(Purpose::Digest).version, token)
    }

    pub(crate) fn verify(&self, token: &str, stored: &[u8]) -> bool {
        split(stored)
            .is_some_and(|(version, _)| self.digest_through(version, token).ct_eq(stored).into())
    }

    /// Encrypts `plain` so that it opens only with the same `row`, an id of where it is kept.
    pub(crate) fn seal(&self, plain: &[u8], row: &str) -> Vec<u8> {
        let key = self.newest(Purpose::Secret);
        [&key.version.to_be_bytes()[..], &encrypt(&key.bytes, plain, row)].concat()
    }

    pub(crate) fn open(&self, stored: &[u8], row: &str) -> Result<Zeroizing<Vec<u8>>> {
        split(stored)
            .and_then(|(version, sealed)| {
                decrypt(
                    &self.of(Purpose::Secret).find(|key| key.version == version)?.bytes,
                    sealed,
                    row,
                )
            })
            .ok_or_else(|| {
                Error::unavailable(format!("the stored secret of {row} does not decrypt"))
            })
    }

    /// The audit chain's link after `previous`.
    pub(crate) fn link(&self, previous: &[u8], row: &[u8]) -> Vec<u8> {
        let key = self.newest(Purpose::Audit);
        [&key.version.to_be_bytes()[..], &key.mac(&[previous, row].concat())].concat()
    }

    /// Each digest key is laid over the digest before it. A new key can therefore be applied to
    /// stored digests without their tokens, which the hub does not have.
    fn digest_through(&self, version: u32, token: &str) -> Vec<u8> {
        let mut layers = self.of(Purpose::Digest).take_while(|key| key.version <= version);
        let Some(first) = layers.next() else { return Vec::new() };
        let digest = layers.fold(first.mac(token.as_bytes()), |digest, key| key.mac(&digest));
        [&version.to_be_bytes()[..], &digest].concat()
    }

    fn of(&self, purpose: Purpose) -> impl Iterator<Item = &Key> {
        self.0.iter().filter(move |key| key.purpose == purpose)
    }

    fn newest(&self, purpose: Purpose) -> &Key {
        self.of(purpose).last().expect("a keyring is built with a key for every purpose")
    }
}

impl Key {
    fn mac(&self, message: &[u8]) -> [u8; 32] {
        let mac = Hmac::<Sha256>::new_from_slice(&*self.bytes).expect("HMAC takes any key length");
        mac.chain_update(message).finalize().into_bytes().into()
    }
}

fn split(stored: &[u8]) -> Option<(u32, &[u8])> {
    stored.split_first_chunk().map(|(version, rest)| (u32::from_be_bytes(*version), rest))
}

/// AES-256-GCM: a random nonce, then the ciphertext and its tag.
fn encrypt(key: &[u8; 32], msg: &[u8], context: &str) -> Vec<u8> {
    let nonce: [u8; 12] = random::bytes();
    let sealed =
        Aes256Gcm::new(key.into()).encrypt(&nonce.into(), Payload { msg, aad: context.as_bytes() });
    [&nonce[..], &sealed.expect("secrets are far below GCM's limit of 64 GiB")].concat()
}

fn decrypt(key: &[u8; 32], sealed: &[u8], context: &str) -> Option<Zeroizing<Vec<u8>>> {
    let (nonce, msg) = sealed.split_first_chunk::<12>()?;
    let payload = Payload { msg, aad: context.as_bytes() };
    Aes256Gcm::new(key.into()).decrypt(nonce.into(), payload).ok().map(Zeroizing::new)
}
