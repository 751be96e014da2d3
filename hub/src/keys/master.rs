//! The master key, which wraps the server keys and is the one secret kept outside the database.

use std::{fmt, path::Path, str::FromStr};

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{
    cipher::{decrypt, encrypt},
    secret_key::SecretKey,
};
use crate::{
    base::{Error, Result, Timestamp, data_dir, random},
    model::{Purpose, WrappedKey},
};

/// 256 bits, parsed from 64 hex digits. It cannot be printed.
#[derive(Clone)]
pub struct MasterKey(Zeroizing<[u8; 32]>);

impl MasterKey {
    /// Reads a file that holds the 64 hex digits.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::read(path)?.ok_or_else(|| {
            Error::setup(format!("the master key file {} does not exist", path.display()))
        })
    }

    pub(super) fn read(path: &Path) -> Result<Option<Self>> {
        let key = data_dir::read_line(path)?.map(|text| text.parse()).transpose();
        key.map_err(|error| Error::setup(format!("{}: {error}", path.display())))
    }

    pub(crate) fn generate() -> Self {
        Self(Zeroizing::new(random::bytes()))
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0[..].ct_eq(&other.0[..]).into()
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        data_dir::write_line(path, &Zeroizing::new(hex::encode(*self.0)))
    }

    pub(super) fn wrap(&self, key: &SecretKey) -> WrappedKey {
        let (version, purpose) = (key.version.into(), key.purpose.as_str().to_owned());
        let wrapped = encrypt(&self.0, &*key.bytes, &format!("{purpose} {version}"));
        WrappedKey { version, purpose, wrapped, created_at: Timestamp::now() }
    }

    pub(super) fn unwrap(&self, stored: &WrappedKey) -> Option<SecretKey> {
        let context = format!("{} {}", stored.purpose, stored.version);
        let bytes = decrypt(&self.0, &stored.wrapped, &context)?;
        Some(SecretKey {
            version: stored.version.try_into().ok()?,
            purpose: Purpose::named(&stored.purpose)?,
            bytes: Zeroizing::new(bytes[..].try_into().ok()?),
        })
    }
}

impl FromStr for MasterKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut key = Zeroizing::new([0; 32]);
        hex::decode_to_slice(data_dir::unquote(text), &mut *key).map_err(|_| {
            Error::setup("a master key is 64 hex digits, as `openssl rand -hex 32` prints")
        })?;
        Ok(Self(key))
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterKey(<redacted>)")
    }
}
