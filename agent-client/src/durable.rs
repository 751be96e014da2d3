//! Private files that a crash leaves either old or new.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, Write},
    path::{Path, PathBuf},
};

use crate::Error;

/// Ends the name of a file that [`replace`] had not finished.
pub(crate) const UNFINISHED: &str = ".unfinished";

/// Writes, syncs, renames, and syncs the directory. A symbolic link keeps pointing at the file.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let mut draft = path.clone().into_os_string();
    draft.push(UNFINISHED);
    // Left by a crash, if it exists; it is never opened, since it could be anyone's link.
    let _ = fs::remove_file(&draft);
    let mut file = private().create_new(true).open(&draft)?;
    keep_owner(&path, &file);
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    if let Err(error) = written.and_then(|()| fs::rename(&draft, &path)) {
        let _ = fs::remove_file(&draft);
        return Err(error);
    }
    path.parent().map_or(Ok(()), sync_directory)
}

/// Root may replace a file that a service's user must go on reading. Nobody else can, or need to.
fn keep_owner(old: &Path, new: &File) {
    #[cfg(unix)]
    if let Ok(old) = fs::metadata(old) {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = fchown(new, Some(old.uid()), Some(old.gid()));
    }
    #[cfg(not(unix))]
    let _ = (old, new);
}

/// Options for writing a file that, if it is created, only its owner can read.
pub(crate) fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

pub(crate) fn create_directory(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

pub(crate) fn sync_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

/// Files to sync, away from the lock that `emit` takes.
pub(crate) struct Unsynced {
    pub(crate) files: Vec<PathBuf>,
    pub(crate) directory: PathBuf,
}

impl Unsynced {
    pub(crate) fn sync(self) -> Result<(), Error> {
        for path in &self.files {
            match private().open(path).and_then(|file| file.sync_data()) {
                // Settled meanwhile.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                synced => synced.map_err(Error::file("sync", path))?,
            }
        }
        if self.files.is_empty() {
            return Ok(());
        }
        sync_directory(&self.directory).map_err(Error::file("sync", &self.directory))
    }
}

/// Runs file work, or the host's own blocking code, where it cannot stall other tasks.
pub(crate) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| {
        let source = io::Error::other(if error.is_panic() { "it panicked" } else { "cancelled" });
        Err(Error::Io { action: "finish a blocking call".into(), source })
    })
}
