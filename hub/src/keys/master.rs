//! The master key, which wraps the server keys and is the one secret kept outside the database.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
};

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{Keyring, SecretKey, decrypt, encrypt};
use crate::{
    base::{Error, Lock, Result, Timestamp, data_dir, random},
    config::Config,
    model::{Purpose, WrappedKey},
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

    pub(super) fn generate() -> Self {
        Self(Zeroizing::new(random::bytes()))
    }

    pub(super) fn is(&self, other: &Self) -> bool {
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

    pub(super) fn unwrap_all(&self, stored: &[WrappedKey]) -> Option<Keyring> {
        let keys = stored.iter().map(|wrapped| self.unwrap(wrapped)).collect::<Option<_>>()?;
        let ring = Keyring { keys, master: Arc::new(Lock::new(self.clone())) };
        Purpose::ALL.iter().all(|purpose| ring.of(*purpose).next().is_some()).then_some(ring)
    }
}

/// `master.key`, and the files beside it through which it is replaced. The new key is on disk
/// before the database needs it, so a crash at any point leaves a key that fits.
pub(super) struct KeyFile(PathBuf);

impl KeyFile {
    /// `None` if the master key comes from the configuration instead.
    pub(super) fn of(config: &Config) -> Option<Self> {
        config.master_key.is_none().then(|| Self(config.data_dir.join(data_dir::MASTER_KEY)))
    }

    pub(super) fn stage(&self, old: &MasterKey, new: &MasterKey) -> Result<()> {
        old.save(&self.0.with_added_extension("previous"))?;
        new.save(&self.staged())
    }

    pub(super) fn promote(&self, new: &MasterKey) -> Result<()> {
        new.save(&self.0)?;
        fs::remove_file(self.staged()).map_err(|e| data_dir::failed("remove", &self.staged(), &e))
    }

    fn staged(&self) -> PathBuf {
        self.0.with_added_extension("next")
    }

    fn open(&self, stored: &[WrappedKey]) -> Result<Keyring> {
        let master = MasterKey::read(&self.0)?.ok_or_else(|| {
            Error::setup(format!(
                "the database needs its master key, and {} is missing; restore that file, or set \
                 LANYARD_MASTER_KEY or LANYARD_MASTER_KEY_FILE",
                self.0.display()
            ))
        })?;
        if let Some(ring) = master.unwrap_all(stored) {
            return Ok(ring);
        }
        let staged = MasterKey::read(&self.staged())?.ok_or_else(wrong_key)?;
        let ring = staged.unwrap_all(stored).ok_or_else(wrong_key)?;
        self.promote(&staged)?;
        Ok(ring)
    }
}

fn wrong_key() -> Error {
    Error::setup(
        "the master key is not the one that this database was set up with; put the right one in \
         master.key, LANYARD_MASTER_KEY or LANYARD_MASTER_KEY_FILE",
    )
}

/// Unwraps the database's keys. Only for a database without any are keys made, master included.
pub(crate) async fn open_keyring(tx: &mut Tx, config: &Config) -> Result<Keyring> {
    let path = config.data_dir.join(data_dir::MASTER_KEY);
    let stored = tx.server_keys().await?;
    let master = match &config.master_key {
        Some(master) if !stored.is_empty() => {
            return master.unwrap_all(&stored).ok_or_else(wrong_key);
        }
        None if !stored.is_empty() => return KeyFile(path).open(&stored),
        Some(master) => master.clone(),
        None => match MasterKey::read(&path)? {
            Some(master) => master,
            None => {
                let master = MasterKey::generate();
                master.save(&path)?;
                master
            }
        },
    };
    let keys: Vec<_> = (1..)
        .zip(Purpose::ALL)
        .map(|(version, purpose)| SecretKey::generate(version, purpose))
        .collect();
    for key in &keys {
        tx.put_server_key(&master.wrap(key)).await?;
    }
    Ok(Keyring { keys, master: Arc::new(Lock::new(master)) })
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
