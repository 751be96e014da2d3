//! A certificate and key in files, which may change.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use lanyard_settings::{certificates, text_file, trust};
use rustls::ServerConfig;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::config;
use crate::base::{Error, Lock, Result, data_dir};

pub(super) struct Files {
    certificate: PathBuf,
    key: PathBuf,
    /// Of the contents last tried, usable or not.
    digest: Lock<[u8; 32]>,
}

impl Files {
    pub(super) fn read(certificate: PathBuf, key: PathBuf) -> Result<(Self, Arc<ServerConfig>)> {
        let pair = Pair::read(&certificate, &key)?;
        let (config, digest) = (pair.config()?, Lock::new(pair.digest()));
        Ok((Self { certificate, key, digest }, config))
    }

    pub(super) fn if_changed(&self) -> Result<Option<Arc<ServerConfig>>> {
        let pair = Pair::read(&self.certificate, &self.key)?;
        let before = std::mem::replace(&mut *self.digest.lock(), pair.digest());
        (before != pair.digest()).then(|| pair.config()).transpose()
    }
}

struct Pair<'a> {
    certificate: (&'a Path, Zeroizing<Vec<u8>>),
    key: (&'a Path, Zeroizing<Vec<u8>>),
}

impl<'a> Pair<'a> {
    fn read(certificate: &'a Path, key: &'a Path) -> Result<Self> {
        let read = |path: &'a Path| match text_file::read_bytes(path) {
            Ok(bytes) => Ok((path, bytes)),
            Err(error) => Err(data_dir::failed("read", path, &error)),
        };
        Ok(Self { certificate: read(certificate)?, key: read(key)? })
    }

    fn digest(&self) -> [u8; 32] {
        Sha256::new().chain_update(&self.certificate.1).chain_update(&self.key.1).finalize().into()
    }

    fn config(&self) -> Result<Arc<ServerConfig>> {
        let (certificate_path, key_path) = (self.certificate.0.display(), self.key.0.display());
        let chain = certificates::parse(&self.certificate.1)
            .map_err(|problem| Error::setup(format!("{certificate_path} {problem}")))?;
        let key = certificates::parse_key(&self.key.1)
            .map_err(|problem| Error::setup(format!("{key_path} {problem}")))?;
        config::presenting(chain, key).map_err(|error| {
            let advice = trust::version_advice(&error).map(|advice| format!("; {advice}"));
            let advice = advice.unwrap_or_default();
            Error::setup(format!("cannot use {certificate_path} with {key_path}: {error}{advice}"))
        })
    }
}
