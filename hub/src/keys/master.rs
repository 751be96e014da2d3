//! The master key, which wraps the server keys and is the one secret kept outside the database.

use std::{fmt, path::Path, str::FromStr};

use zeroize::Zeroizing;

use super::{Key, Keyring, Purpose, WrappedKey, decrypt, encrypt};
use crate::{
    Config, data_dir,
    error::{Error, Result},
    random,
    store::Tx,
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

    fn read(path: &Path) -> Result<Option<Self>> {
        let key = data_dir::read_line(path)?.map(|text| text.parse()).transpose();
        key.map_err(|error| Error::setup(format!("{}: {error}", path.display())))
    }

    fn wrap(&self, key: &Key) -> WrappedKey {
        let (version, purpose) = (key.version.into(), key.purpose.as_str().to_owned());
        let wrapped = encrypt(&self.0, &*key.bytes, &format!("{purpose} {version}"));
        WrappedKey { version, purpose, wrapped }
    }

    pub(crate) fn unwrap_all(&self, stored: &[WrappedKey]) -> Result<Keyring> {
        let unwrap = |stored: &WrappedKey| {
            let context = format!("{} {}", stored.purpose, stored.version);
            Some(Key {
                version: stored.version.try_into().ok()?,
                purpose: Purpose::ALL
                    .into_iter()
                    .find(|purpose| purpose.as_str() == stored.purpose)?,
                bytes: Zeroizing::new(
                    decrypt(&self.0, &stored.wrapped, &context)?[..].try_into().ok()?,
                ),
            })
        };
        let ring = stored.iter().map(unwrap).collect::<Option<_>>().map(Keyring);
        ring.filter(|ring| Purpose::ALL.iter().all(|purpose| ring.of(*purpose).next().is_some())).ok_or_else(
            || {
                Error::setup(
                    "the master key is not the one that this database was set up with; put the right \
                     one in master.key, LANYARD_MASTER_KEY or LANYARD_MASTER_KEY_FILE",
                )
            },
        )
    }
}

/// Unwraps the database's keys. Only for a database without any are keys made, master included.
pub(crate) async fn open_keyring(tx: &mut Tx, config: &Config) -> Result<(MasterKey, Keyring)> {
    let path = config.data_dir.join(data_dir::MASTER_KEY);
    let given = match &config.master_key {
        Some(key) => Some(key.clone()),
        None => MasterKey::read(&path)?,
    };
    let stored = tx.server_keys().await?;
    if !stored.is_empty() {
        let master = given.ok_or_else(|| {
            Error::setup(format!(
                "the database needs its master key, and {} is missing; restore that file, or set \
                 LANYARD_MASTER_KEY or LANYARD_MASTER_KEY_FILE",
                path.display()
            ))
        })?;
        let ring = master.unwrap_all(&stored)?;
        return Ok((master, ring));
    }

    let master = match given {
        Some(master) => master,
        None => {
            let master = MasterKey(Zeroizing::new(random::bytes()));
            data_dir::write_line(&path, &Zeroizing::new(hex::encode(*master.0)))?;
            master
        }
    };
    let mut keys = Vec::new();
    for (version, purpose) in (1..).zip(Purpose::ALL) {
        let key = Key { version, purpose, bytes: Zeroizing::new(random::bytes()) };
        tx.add_server_key(&master.wrap(&key)).await?;
        keys.push(key);
    }
    Ok((master, Keyring(keys)))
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
