//! Keeping the master key in the data directory.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{master::MasterKey, ring::Keyring};
use crate::{
    base::{Error, Result, data_dir},
    model::WrappedKey,
};

/// `master.key`, and the files beside it through which it is replaced. The new key is on disk
/// before the database needs it, so a crash at any point leaves a key that fits.
pub(crate) struct KeyFile(PathBuf);

impl KeyFile {
    pub(crate) fn new(data_dir: &Path) -> Self {
        Self(data_dir.join(data_dir::MASTER_KEY))
    }

    pub(super) fn read_or_generate(&self) -> Result<MasterKey> {
        if let Some(master) = MasterKey::read(&self.0)? {
            return Ok(master);
        }
        let master = MasterKey::generate();
        master.save(&self.0)?;
        Ok(master)
    }

    pub(crate) fn stage(&self, old: &MasterKey, new: &MasterKey) -> Result<()> {
        old.save(&self.0.with_added_extension("previous"))?;
        new.save(&self.staged())
    }

    pub(crate) fn promote(&self, new: &MasterKey) -> Result<()> {
        new.save(&self.0)?;
        fs::remove_file(self.staged()).map_err(|e| data_dir::failed("remove", &self.staged(), &e))
    }

    fn staged(&self) -> PathBuf {
        self.0.with_added_extension("next")
    }

    pub(super) fn unwrap(&self, stored: &[WrappedKey]) -> Result<Keyring> {
        let master = MasterKey::read(&self.0)?.ok_or_else(|| {
            Error::setup(format!(
                "the database needs its master key, and {} is missing; restore that file, or set \
                 LANYARD_MASTER_KEY or LANYARD_MASTER_KEY_FILE",
                self.0.display()
            ))
        })?;
        if let Some(ring) = Keyring::unwrap(master, stored) {
            return Ok(ring);
        }
        let staged = MasterKey::read(&self.staged())?.ok_or_else(wrong_key)?;
        let ring = Keyring::unwrap(staged.clone(), stored).ok_or_else(wrong_key)?;
        self.promote(&staged)?;
        Ok(ring)
    }
}

pub(super) fn wrong_key() -> Error {
    Error::setup(
        "the master key is not the one that this database was set up with; put the right one in \
         master.key, LANYARD_MASTER_KEY or LANYARD_MASTER_KEY_FILE",
    )
}
