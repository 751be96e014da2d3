//! Private files that a crash leaves either old or new.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, Write},
    path::{Path, PathBuf},
};

use crate::Error;

/// Ends the name of a file that [`replace`] had not finished.
pub(crate) const UNFINISHED: &str = ".unfinished";
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Writes, syncs, renames, and syncs the directory. A symbolic link keeps pointing at the file.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = behind_links(path)?;
    let mut draft = path.clone().into_os_string();
    draft.push(UNFINISHED);
    // Left by a crash, if it exists; it is never opened, since it could be anyone's link.
    let _ = fs::remove_file(&draft);
    let mut file = private().create_new(true).open(&draft)?;
    #[cfg(unix)]
    keep_access(&path, &file);
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    if let Err(error) = written.and_then(|()| fs::rename(&draft, &path)) {
        let _ = fs::remove_file(&draft);
        return Err(error);
    }
    path.parent().map_or(Ok(()), sync_directory)
}

/// Follows a link also to a file that does not exist yet.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// Lets those read `new` who could read `old`, unless that was everybody. Whatever fails here
/// leaves `new` more private, never less.
#[cfg(unix)]
fn keep_access(old_path: &Path, new: &File) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    let Ok(old) = fs::metadata(old_path) else { return };
    let same_group = fchown(new, None, Some(old.gid())).is_ok();
    // The group's rights to a file that is open to everybody come from a umask, and not a choice.
    if same_group && old.mode() & 0o006 == 0 && keep_acl(old_path, new) {
        let _ = new.set_permissions(fs::Permissions::from_mode(old.mode() & 0o770 | 0o400));
    }
    // Only root can, who may be replacing the file of a service's user.
    let _ = fchown(new, Some(old.uid()), None);
}

/// With an ACL, the mode's group bits stand for everybody whom the ACL names. They mean the same
/// on `new` only if this succeeds.
#[cfg(target_os = "linux")]
fn keep_acl(old: &Path, new: &File) -> bool {
    use rustix::{
        fs::{XattrFlags, fremovexattr, fsetxattr, getxattr},
        io::Errno,
    };
    const ACL: &str = "system.posix_acl_access";
    let mut acl = [0; 4096];
    match getxattr(old, ACL, &mut acl) {
        Ok(length) => fsetxattr(new, ACL, &acl[..length], XattrFlags::empty()).is_ok(),
        // `new` may have inherited one from its directory.
        Err(Errno::NODATA) => matches!(fremovexattr(new, ACL), Ok(()) | Err(Errno::NODATA)),
        Err(error) => error == Errno::NOTSUP,
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
fn keep_acl(_: &Path, _: &File) -> bool {
    true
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
