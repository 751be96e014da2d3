//! The file in which `lanyard login` keeps its token.

use std::{
    env, fs,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use crate::{
    failure::{Failure, Result},
    local,
    options::Options,
};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct SavedLogin {
    version: u32,
    /// The token goes to this hub and no other.
    pub url: String,
    pub token: String,
    expires_at: String,
    ca_file: Option<PathBuf>,
    ca_cert: Option<String>,
    allow_plaintext: bool,
}

impl SavedLogin {
    /// `reached` has the options with which the hub was reached.
    pub fn new(url: String, token: String, expires_at: String, reached: &Options) -> Self {
        let ca_file = reached.ca_file.as_ref().and_then(|path| std::path::absolute(path).ok());
        Self {
            version: VERSION,
            url,
            token,
            expires_at,
            ca_file: ca_file.filter(|path| path.to_str().is_some()),
            ca_cert: reached.ca_cert.clone(),
            allow_plaintext: reached.allow_plaintext,
        }
    }

    /// `given`, and where that is silent, the options under which this login was made.
    pub fn completing(&self, given: &Options) -> Options {
        let mut options = given.clone();
        options.ca_file = options.ca_file.or_else(|| self.ca_file.clone());
        options.ca_cert = options.ca_cert.or_else(|| self.ca_cert.clone());
        options.allow_plaintext |= self.allow_plaintext;
        options
    }

    /// `None` once it has expired, so that it does not stand in the way of `admin.key`.
    pub fn find() -> Option<Self> {
        let saved: Self = serde_json::from_slice(&fs::read(path().ok()?).ok()?).ok()?;
        let end: jiff::Timestamp = saved.expires_at.parse().ok()?;
        (saved.version == VERSION && end > jiff::Timestamp::now()).then_some(saved)
    }

    /// Returns where it went.
    pub fn save(&self) -> Result<PathBuf> {
        let path = path()?;
        let dir = path.parent().unwrap_or(Path::new("."));
        let created = fs::DirBuilder::new().recursive(true).mode(0o700).create(dir);
        created.map_err(|error| Failure::file("create", dir, error))?;
        local::replace(&path, &serde_json::json!(self).to_string())?;
        Ok(path)
    }

    pub fn forget() -> Result {
        let path = path()?;
        fs::remove_file(&path).map_err(|error| Failure::file("remove", &path, error))
    }
}

fn path() -> Result<PathBuf> {
    let xdg = env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    let dir = xdg.or_else(|| Some(env::home_dir()?.join(".config")));
    let dir =
        dir.ok_or_else(|| Failure::usage("there is no home directory; set XDG_CONFIG_HOME"))?;
    Ok(dir.join("lanyard/login.json"))
}
