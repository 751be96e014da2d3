//! A file for each result that the hub has not acknowledged.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::format::{self, Unreadable};
use crate::{Error, commands::Outcome, durable};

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
        for id in super::list(directory, &unfinished)? {
            super::remove(&super::numbered(directory, id, &unfinished));
        }
        for id in super::list(directory, EXTENSION)? {
            let path = super::numbered(directory, id, EXTENSION);
            match format::read_result(&fs::read(&path).map_err(Error::file("read", &path))?) {
                Ok(outcome) => files.inherited.push((outcome, path)),
                Err(Unreadable::Damaged) => super::set_aside(&path)?,
                Err(Unreadable::TooNew) => return Err(super::too_new(&path)),
            }
            files.next_id = id + 1;
        }
        Ok(files)
    }

    pub(crate) fn next_path(&mut self) -> PathBuf {
        self.next_id += 1;
        super::numbered(&self.directory, self.next_id - 1, EXTENSION)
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
        super::remove(path);
    }
}
