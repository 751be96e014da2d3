//! A disk whose power can be cut. Programs write to real files, and `disk.c` keeps these records of
//! how to undo that, so a cut costs as much as is unsynced, however large the files are:
//!
//! | Record | Contents |
//! | --- | --- |
//! | `root` | A symbolic link to the directory that is the disk. |
//! | `undo/INODE` | Each sector of a file as it was before each change since the file's last sync. |
//! | `pinned/INODE` | A hard link to that file, which also keeps its number from being used again. |
//! | `names/INODE/` | A directory as of its last sync: hard links, and empty directories. |
//! | `drafts/` | Links on their way into `names`. |

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    fs::{self, File},
    io,
    os::unix::fs::{FileExt, MetadataExt, symlink},
    path::{Path, PathBuf},
};

use fastrand::Rng;
use tempfile::TempDir;

use crate::{HubBuilder, preload, temp_dir};

const SECTOR: usize = 512;
/// The sector's offset, the file's size, and the sector.
const UNDO_BYTES: usize = 8 + 8 + SECTOR;

/// Only what POSIX promises is sure to survive: a file's contents as of its last sync, and a name,
/// also that of a directory, as of the last sync of the directory that it is in.
pub struct Disk {
    root: PathBuf,
    records: TempDir,
}

impl Disk {
    /// `root` is below a [`temp_dir`], and what it holds now is durable. One process at a time may
    /// write to it.
    pub fn at(root: &Path) -> Self {
        let root = root.canonicalize().expect("the disk's directory exists");
        let disk = Self { root, records: temp_dir() };
        symlink(&disk.root, disk.records.path().join("root")).expect("a new link");
        disk.start_afresh().expect("room for the disk's records");
        disk
    }

    /// The variables that put a program on this disk.
    pub fn env(&self) -> preload::Variables {
        preload::variables("PRELOAD_DISK", self.records.path())
    }

    /// Makes the names in and below `directory` durable, for files that the test itself wrote.
    pub fn sync(&self, directory: &Path) {
        self.sync_names(directory).expect("the directory can be synced");
    }

    /// Loses what was not synced, but each sector, size and name has the chance `luck`, from 0 to 1,
    /// of having reached the disk anyway. Kill the programs first.
    pub fn cut_power(&self, luck: f64, seed: u64) {
        let mut chance = Chance { luck, rng: Rng::with_seed(seed) };
        let mut cut = || {
            for inode in names(&self.record("undo"))? {
                self.undo_writes(&inode, &mut chance)?;
            }
            self.undo_names(&self.root, &mut chance)?;
            self.start_afresh()
        };
        cut().expect("the disk's records can be applied");
    }

    fn record(&self, kind: &str) -> PathBuf {
        self.records.path().join(kind)
    }

    fn durable_names(&self, directory: &Path) -> io::Result<PathBuf> {
        let durable = self.record("names").join(directory.metadata()?.ino().to_string());
        fs::create_dir_all(&durable).map(|()| durable)
    }

    fn start_afresh(&self) -> io::Result<()> {
        for kind in ["undo", "pinned", "names", "drafts"] {
            remove(&self.record(kind))?;
            fs::create_dir(self.record(kind))?;
        }
        self.sync_names(&self.root)
    }

    fn sync_names(&self, directory: &Path) -> io::Result<()> {
        let durable = self.durable_names(directory)?;
        for name in &names(directory)? | &names(&durable)? {
            copy_name(&directory.join(&name), &durable.join(&name))?;
        }
        subdirectories(directory)?.iter().try_for_each(|below| self.sync_names(below))
    }

    fn undo_names(&self, directory: &Path, chance: &mut Chance) -> io::Result<()> {
        let durable = self.durable_names(directory)?;
        for name in &names(directory)? | &names(&durable)? {
            if !chance.is_lucky() {
                copy_name(&durable.join(&name), &directory.join(&name))?;
            }
        }
        subdirectories(directory)?.iter().try_for_each(|below| self.undo_names(below, chance))
    }

    fn undo_writes(&self, inode: &OsString, chance: &mut Chance) -> io::Result<()> {
        let file = File::options().write(true).open(self.record("pinned").join(inode))?;
        let log = fs::read(self.record("undo").join(inode))?;
        let (mut sectors, mut sizes) = (BTreeMap::<u64, Vec<&[u8]>>::new(), Vec::new());
        for undo in log.chunks_exact(UNDO_BYTES) {
            let number = |at: usize| u64::from_ne_bytes(undo[at..at + 8].try_into().unwrap());
            sectors.entry(number(0)).or_default().push(&undo[16..]);
            sizes.push(number(8));
        }
        let size = chance.choose(&sizes).unwrap_or(file.metadata()?.len());
        for (offset, versions) in sectors {
            chance.choose(&versions).map_or(Ok(()), |old| file.write_all_at(old, offset))?;
        }
        file.set_len(size)
    }
}

struct Chance {
    luck: f64,
    rng: Rng,
}

impl Chance {
    fn is_lucky(&mut self) -> bool {
        self.rng.f64() < self.luck
    }

    /// Which of the `earlier` versions the disk has, of which the first is durable. `None` if it has
    /// the latest.
    fn choose<T: Copy>(&mut self, earlier: &[T]) -> Option<T> {
        match (self.is_lucky(), self.is_lucky()) {
            (false, _) => earlier.first().copied(),
            (true, false) => self.rng.choice(earlier).copied(),
            (true, true) => None,
        }
    }
}

fn names(directory: &Path) -> io::Result<BTreeSet<OsString>> {
    directory.read_dir()?.map(|entry| Ok(entry?.file_name())).collect()
}

fn subdirectories(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = names(directory)?.into_iter().map(|name| directory.join(name));
    Ok(paths.filter(|path| path.is_dir()).collect())
}

/// Makes `to` name what `from` does: the same file, a directory, or nothing.
fn copy_name(from: &Path, to: &Path) -> io::Result<()> {
    if from.is_dir() {
        return fs::create_dir_all(to);
    }
    remove(to)?;
    if from.exists() { fs::hard_link(from, to) } else { Ok(()) }
}

fn remove(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(_) => Ok(()),
    }
}

impl HubBuilder {
    /// `disk` has to be [`Disk::at`] this hub's data directory, or above it.
    pub fn disk(self, disk: &Disk) -> Self {
        disk.env().into_iter().fold(self, |hub, (name, value)| hub.env(name, value))
    }
}
