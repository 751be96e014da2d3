//! A file for each result that the hub has not acknowledged.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{
    directory,
    format::{self, Unreadable},
};
use crate::{Error, durable, outcome::Outcome};

const EXTENSION: &str = "result";

pub(crate) struct ResultFiles {
    directory: PathBuf,
    next_id: u64,
    /// What earlier processes left, oldest first.
    pub(crate) inherited: Vec<(Outcome, PathBuf)>,
}

impl ResultFiles {
    pub(super) fn open(directory: &Path) -> Result<Self, Error> {
        let mut files = Self { directory: directory.into(), next_id: 0, inherited: Vec::new() };
        let unfinished = format!("{EXTENSION}{}", durable::UNFINISHED);
        for id in directory::list(directory, &unfinished)? {
            directory::remove(&directory::numbered(directory, id, &unfinished));
        }
        for id in directory::list(directory, EXTENSION)? {
            let path = directory::numbered(directory, id, EXTENSION);
            match format::read_result(&fs::read(&path).map_err(Error::file("read", &path))?) {
                Ok(outcome) => files.inherited.push((outcome, path)),
                Err(Unreadable::Damaged) => directory::set_aside(&path)?,
                Err(Unreadable::TooNew) => return Err(directory::too_new(&path)),
            }
            files.next_id = id + 1;
        }
        Ok(files)
    }

    pub(crate) fn next_path(&mut self) -> PathBuf {
        self.next_id += 1;
        directory::numbered(&self.directory, self.next_id - 1, EXTENSION)
    }

    pub(crate) async fn save(path: PathBuf, outcome: &Outcome) -> Result<PathBuf, Error> {
        let bytes = format::write_result(outcome);
        durable::off_thread(move || {
            durable::replace(&path, &bytes).map_err(Error::file("write", &path))?;
            Ok(path)
        })
        .await
    }

    pub(crate) fn remove(path: &Path) {
        directory::remove(path);
    }
}
