//! The hub's own files: private to its user, and never half-written.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::Path,
};

use lanyard_settings::{text, text_file};
use zeroize::Zeroizing;

use super::error::{Error, Result};

pub(crate) const DATABASE: &str = "lanyard.db";
pub(crate) const MASTER_KEY: &str = "master.key";
pub(crate) const ADMIN_KEY: &str = "admin.key";

pub(crate) fn create(dir: &Path) -> Result<()> {
    let created = fs::DirBuilder::new().recursive(true).mode(0o700).create(dir);
    created.map_err(|error| failed("create the data directory", dir, &error))
}

/// Opens `path` without changing it, creating it with mode 0600 if it is missing.
pub(crate) fn touch(path: &Path) -> Result<File> {
    let file = OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path);
    file.map_err(|error| failed("open", path, &error))
}

/// After a crash, `path` holds either what it held before or all of `line`.
pub(crate) fn write_line(path: &Path, line: &str) -> Result<()> {
    let partial = path.with_added_extension("partial");
    let mut file = touch(&partial)?;
    let mut write = || {
        file.set_len(0)?;
        writeln!(file, "{line}")?;
        file.sync_all()?;
        fs::rename(&partial, path)?;
        let dir = path.parent().filter(|dir| !dir.as_os_str().is_empty());
        File::open(dir.unwrap_or(Path::new(".")))?.sync_all()
    };
    write().map_err(|error| failed("write", path, &error))
}

/// Reads a one-line key file as editors and shells save it: with a byte-order mark, as UTF-16,
/// in quotes, or with space around it. `None` if there is no such file.
pub(crate) fn read_line(path: &Path) -> Result<Option<Zeroizing<String>>> {
    match text_file::read(path) {
        Ok(text) => Ok(Some(Zeroizing::new(unquote(&text).to_owned()))),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(failed("read", path, &error)),
    }
}

/// Drops the space and quotes that get copied along with a key.
pub(crate) fn unquote(text: &str) -> &str {
    text::unwrap(text).trim_matches(['"', '\''])
}

pub(crate) fn failed(action: &str, path: &Path, error: &io::Error) -> Error {
    Error::setup(format!("cannot {action} {}: {error}", path.display()))
}
