//! What the server keys do: digest tokens, seal secrets, sign logins and chain the audit log.
//!
//! Whatever a key makes starts with that key's version (4 bytes, big-endian), so that old and new
//! can stand side by side while a key is rotated.

use std::sync::Arc;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{
    cipher::{decrypt, encrypt},
    master::MasterKey,
    secret_key::SecretKey,
};
use crate::{
    base::{Error, Lock, Result},
    model::{Purpose, WrappedKey},
};

/// Every version of every server key, oldest first, with at least one for each purpose.
pub(crate) struct Keyring {
    keys: Vec<SecretKey>,
    /// Shared with every ring made from this one, so replacing it reaches them all.
    master: Arc<Lock<MasterKey>>,
}

impl Keyring {
    /// A first key for each purpose.
    pub(crate) fn generate(master: MasterKey) -> Self {
        let keys = (1..).zip(Purpose::ALL);
        let keys = keys.map(|(version, purpose)| SecretKey::generate(version, purpose)).collect();
        Self { keys, master: Arc::new(Lock::new(master)) }
    }

    /// `None` if `stored` was not wrapped under `master`.
    pub(crate) fn unwrap(master: MasterKey, stored: &[WrappedKey]) -> Option<Self> {
        let keys = stored.iter().map(|wrapped| master.unwrap(wrapped)).collect::<Option<_>>()?;
        let ring = Self { keys, master: Arc::new(Lock::new(master)) };
        Purpose::ALL.iter().all(|purpose| ring.of(*purpose).next().is_some()).then_some(ring)
    }

    /// Every key, as the database is to hold it under `master`.
    pub(crate) fn wrap(&self, master: &MasterKey) -> Vec<WrappedKey> {
        self.keys.iter().map(|key| master.wrap(key)).collect()
    }

    /// A new key for `purpose`, with the next version.
    pub(crate) fn next_key(&self, purpose: Purpose) -> WrappedKey {
        let version = self.keys.last().map_or(1, |key| key.version + 1);
        self.master().wrap(&SecretKey::generate(version, purpose))
    }

    pub(crate) fn master(&self) -> MasterKey {
        self.master.lock().clone()
    }

    pub(crate) fn set_master(&self, master: MasterKey) {
        *self.master.lock() = master;
    }

    /// This ring and the newer keys among `stored`. Only those are unwrapped, so a node goes on
    /// working after another has replaced the master key.
    pub(crate) fn with(&self, stored: &[WrappedKey]) -> Result<Self> {
        let known = self.keys.last().map_or(0, |key| key.version.into());
        let master = self.master();
        let mut keys = self.keys.clone();
        for wrapped in stored.iter().filter(|wrapped| wrapped.version > known) {
            keys.push(master.unwrap(wrapped).ok_or_else(|| {
                Error::unavailable(
                    "the master key was replaced; restart this node with the new one",
                )
            })?);
        }
        Ok(Self { keys, master: self.master.clone() })
    }

    /// Whether `stored` was made under a key that this ring has; if not, another node rotated.
    pub(crate) fn knows(&self, stored: &[u8]) -> bool {
        split(stored).is_none_or(|(version, _)| self.keys.iter().any(|key| key.version == version))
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

    /// The salt for a live rotation away from this credential. It is not random, so that a hub that
    /// was restored from a backup can work out which credentials it has handed out since.
    pub(crate) fn rotation_salt(&self, credential_id: &str) -> [u8; 32] {
        // This key otherwise digests text and digests, and the message is neither.
        let message = [b"\xffrotation salt ", credential_id.as_bytes()].concat();
        self.newest(Purpose::Digest).mac(&message)
    }

    /// The MAC of the audit entry `row`, chained to the `previous` one's.
    pub(crate) fn chain_mac(&self, previous: &[u8], row: &[u8]) -> Vec<u8> {
        self.newest(Purpose::Audit).chain_mac(previous, row)
    }

    /// Whether `mac` follows `previous`, under the same audit key or a newer one.
    pub(crate) fn verify_chain_mac(&self, previous: &[u8], row: &[u8], mac: &[u8]) -> bool {
        let key = self.of(Purpose::Audit).find(|key| Some(key.version) == version(mac));
        version(previous) <= version(mac)
            && key.is_some_and(|key| key.chain_mac(previous, row).ct_eq(mac).into())
    }

    /// Whether `stored` was made under the newest key for `purpose`.
    pub(crate) fn is_current(&self, purpose: Purpose, stored: &[u8]) -> bool {
        version(stored) == Some(self.newest(purpose).version)
    }

    /// The key that signs login tokens, with its version.
    pub(crate) fn jwt_key(&self) -> (u32, &[u8]) {
        let key = self.newest(Purpose::Jwt);
        (key.version, &*key.bytes)
    }

    pub(crate) fn jwt_key_of(&self, version: u32) -> Option<&[u8]> {
        self.of(Purpose::Jwt).find(|key| key.version == version).map(|key| &key.bytes[..])
    }

    /// A digest or a sealed secret as the newest key for `purpose` would have made it. `None` if it
    /// is that already, or is damaged.
    pub(crate) fn renew(&self, purpose: Purpose, stored: &[u8], row: &str) -> Option<Vec<u8>> {
        let newest = self.newest(purpose).version;
        let (version, body) = split(stored).filter(|(version, _)| *version < newest)?;
        if purpose == Purpose::Secret {
            return Some(self.seal(&self.open(stored, row).ok()?, row));
        }
        let layers = self.of(Purpose::Digest).filter(|key| key.version > version);
        let digest = layers.fold(body.try_into().ok()?, |digest: [u8; 32], key| key.mac(&digest));
        Some([&newest.to_be_bytes()[..], &digest].concat())
    }

    /// Each digest key is laid over the digest before it. A new key can therefore be applied to
    /// stored digests without their tokens, which the hub does not have.
    fn digest_through(&self, version: u32, token: &str) -> Vec<u8> {
        let mut layers = self.of(Purpose::Digest).take_while(|key| key.version <= version);
        let Some(first) = layers.next() else { return Vec::new() };
        let digest = layers.fold(first.mac(token.as_bytes()), |digest, key| key.mac(&digest));
        [&version.to_be_bytes()[..], &digest].concat()
    }

    fn of(&self, purpose: Purpose) -> impl Iterator<Item = &SecretKey> {
        self.keys.iter().filter(move |key| key.purpose == purpose)
    }

    fn newest(&self, purpose: Purpose) -> &SecretKey {
        self.of(purpose).last().expect("a keyring is built with a key for every purpose")
    }
}

fn version(stored: &[u8]) -> Option<u32> {
    split(stored).map(|(version, _)| version)
}

fn split(stored: &[u8]) -> Option<(u32, &[u8])> {
    stored.split_first_chunk().map(|(version, rest)| (u32::from_be_bytes(*version), rest))
}
