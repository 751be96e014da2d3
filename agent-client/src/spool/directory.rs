//! The numbered files in a spool's directory: naming, listing and getting rid of them.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use crate::{Error, durable, text};

pub(super) fn numbered(directory: &Path, id: u64, extension: &str) -> PathBuf {
    directory.join(format!("{id:016x}.{extension}"))
}

/// The numbers of the files that [`numbered`] named, in order. Other files are left alone.
pub(super) fn list(directory: &Path, extension: &str) -> Result<Vec<u64>, Error> {
    let names = fs::read_dir(directory)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect())
        .map_err(Error::file("list", directory));
    let names: Vec<_> = names?;
    let id = |name: &std::ffi::OsString| {
        let id = u64::from_str_radix(name.to_str()?.get(..16)?, 16).ok()?;
        (id < u64::MAX / 2 && numbered(Path::new(""), id, extension) == *name).then_some(id)
    };
    let mut ids: Vec<_> = names.iter().filter_map(id).collect();
    ids.sort_unstable();
    Ok(ids)
}

/// A new directory outlasts a power cut only once the one above it is synced, and that may be new
/// too. Those that cannot be opened or synced are not the agent's, so it has not changed them.
pub(super) fn sync_ancestors(directory: &Path) {
    directory.ancestors().skip(1).for_each(|above| drop(durable::sync_directory(above)));
}

pub(super) fn remove(path: &Path) {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            tracing::warn!("cannot remove {}: {error}", text::path(path));
        }
        _ => {}
    }
}

/// Keeps a file that cannot be read for whoever wants to look into it.
pub(super) fn set_aside(path: &Path) -> Result<(), Error> {
    tracing::warn!("{} is damaged; renaming it to *.damaged", text::path(path));
    fs::rename(path, path.with_added_extension("damaged")).map_err(Error::file("rename", path))
}

pub(super) fn too_new(path: &Path) -> Error {
    Error::setting(text::path(path), "is in a later spool format; upgrade this agent to read it")
}
