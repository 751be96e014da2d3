//! Which files of the directory are commands.

use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
};

use lanyard_settings::text;

use crate::exit::Exit;

/// Follows a program's name in the name of the file that describes it.
const DESCRIPTION_SUFFIX: &str = ".lanyard.json";

/// It is read whenever it is asked, so programs can be added and removed while the agent runs.
#[derive(Clone)]
pub struct Directory(PathBuf);

impl Directory {
    pub fn open(path: &Path) -> Result<Self, Exit> {
        fs::read_dir(path).and_then(|_| std::path::absolute(path)).map(Self).map_err(|error| {
            let path = text::path(path);
            Exit::settings(format!("--commands {path} cannot be read: {error}"))
        })
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Of all its files, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let mut names = Vec::from_iter(entries.filter_map(|it| it.file_name().into_string().ok()));
        names.sort();
        names
    }

    /// A description is no command even if it is executable, as every file is on some mounts.
    pub fn program(&self, name: &str) -> Option<PathBuf> {
        if name.starts_with('.')
            || described_by(name).is_some()
            || Path::new(name).file_name() != Some(OsStr::new(name))
        {
            return None;
        }
        let directory = self.0.canonicalize().ok()?;
        let program = directory.join(name).canonicalize().ok()?;
        (program.starts_with(&directory) && is_executable(&program)).then_some(program)
    }
}

/// The name of the program that `file` describes, if it is a description.
pub fn described_by(file: &str) -> Option<&str> {
    let (name, suffix) =
        file.split_at_checked(file.len().checked_sub(DESCRIPTION_SUFFIX.len())?)?;
    suffix.eq_ignore_ascii_case(DESCRIPTION_SUFFIX).then_some(name)
}

fn is_executable(path: &Path) -> bool {
    let Ok(metadata) = path.metadata() else { return false };
    #[cfg(unix)]
    let allowed = std::os::unix::fs::MetadataExt::mode(&metadata) & 0o111 != 0;
    // Windows would hand a batch file to its shell.
    #[cfg(not(unix))]
    let allowed = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("exe"));
    allowed && metadata.is_file()
}
