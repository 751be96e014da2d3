//! A file that only its user can read, and that has its name only once it is whole.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use crate::failure::{Failure, Result};

/// Dropping it before [`finish`](Self::finish) leaves nothing behind.
pub struct NewFile {
    pub file: File,
    pub path: PathBuf,
    partial: PathBuf,
}

impl NewFile {
    /// `force` allows it to replace a plain file.
    pub fn create(path: PathBuf, force: bool) -> Result<Self> {
        match fs::symlink_metadata(&path) {
            Ok(found) if !found.is_file() => {
                return Err(Failure::file("replace", &path, "it is not a plain file"));
            }
            Ok(_) if !force => {
                return Err(Failure::file("write", &path, "it exists; --force replaces it"));
            }
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Err(Failure::file("write", &path, "name a file, not a directory"));
            }
            _ => {}
        }
        // A new file, since somebody may hold the old one open from when others could read it.
        let partial = path.with_added_extension(format!("{:08x}.partial", fastrand::u32(..)));
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&partial);
        let file = file.map_err(|error| Failure::file("write", &path, error))?;
        Ok(Self { file, path, partial })
    }

    pub fn finish(&self) -> io::Result<()> {
        self.file.sync_all()?;
        fs::rename(&self.partial, &self.path)?;
        let dir = self.path.parent().filter(|dir| !dir.as_os_str().is_empty());
        // The file is there, also if its user may write to the directory and not read it.
        let _ = File::open(dir.unwrap_or(Path::new("."))).and_then(|dir| dir.sync_all());
        Ok(())
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.partial);
    }
}
