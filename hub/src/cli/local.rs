//! How the CLI finds the hub that runs on this machine.
//!
//! `serve` writes its address into the data directory and holds a lock on that file while it runs.
//! Without the lock the address is stale: anyone may have the port, and must not get `admin.key`.

use std::{
    env,
    fs::{self, File, OpenOptions, TryLockError},
    io::{self, Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use crate::failure::{Exit, Failure, Result};

pub const ADMIN_KEY: &str = "admin.key";
const URL: &str = "url";
const DETAILS: &str = "serving.json";

pub fn default_data_dir() -> Option<PathBuf> {
    let xdg = env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    Some(xdg.or_else(|| Some(env::home_dir()?.join(".local/share")))?.join("lanyard"))
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LocalHub {
    /// Where it listens. This has a file of its own, for `curl "$(cat url)/…"`.
    #[serde(skip)]
    pub url: String,
    pub public_url: Option<String>,
    /// The certificate that it presents, which need not name the address above.
    pub tls_cert: Option<PathBuf>,
    /// Or else the authority of `--tls-auto`.
    pub ca_cert: Option<String>,
    /// It listens on loopback, and has been told of no proxy.
    pub is_loopback_only: bool,
}

impl LocalHub {
    /// The announcement holds for as long as the returned file is open.
    pub fn announce(&self, dir: &Path) -> Result<File> {
        let mut details = serde_json::to_value(self).map_err(|e| Failure::file("write", dir, e))?;
        details["version"] = 1.into();
        replace(&dir.join(DETAILS), &details.to_string())?;
        replace(&dir.join(URL), &self.url)
    }

    pub fn find(dir: &Path) -> Result<Self> {
        let absent = || {
            let message = format!(
                "no hub is running on {}; start one with `lanyard serve`, or name another with \
                 --data-dir, or with LANYARD_URL and LANYARD_API_KEY",
                dir.display()
            );
            Failure::with(Exit::Unavailable, message)
        };
        let path = dir.join(URL);
        let mut file = File::open(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => absent(),
            _ => Failure::file("read", &path, error),
        })?;
        match file.try_lock_shared() {
            Err(TryLockError::WouldBlock) => {}
            Err(TryLockError::Error(error)) => return Err(Failure::file("lock", &path, error)),
            Ok(()) => return Err(absent()),
        }
        let mut url = String::new();
        file.read_to_string(&mut url).map_err(|error| Failure::file("read", &path, error))?;
        let details = fs::read(dir.join(DETAILS)).unwrap_or_default();
        Ok(Self { url: url.trim().into(), ..serde_json::from_slice(&details).unwrap_or_default() })
    }
}

/// The file is whole and locked by the time it has its name.
pub fn replace(path: &Path, line: &str) -> Result<File> {
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    let write = || {
        let mut file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&partial)?;
        writeln!(file, "{line}")?;
        file.lock()?;
        fs::rename(&partial, path).map(|()| file)
    };
    write().map_err(|error| {
        let _ = fs::remove_file(&partial);
        Failure::file("write", path, error)
    })
}
