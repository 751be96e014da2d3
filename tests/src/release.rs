//! The latest release, which `tests/release` builds from git history.

use std::{path::PathBuf, sync::LazyLock};

use crate::{binaries::build_command, binary, repository};

/// Which build of a program to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Released,
    Today,
}

impl Version {
    /// One of this version's programs, such as `lanyard`.
    pub fn binary(self, name: &str) -> PathBuf {
        match self {
            Self::Released => release().join("debug").join(name),
            Self::Today => binary(name),
        }
    }

    /// The version that reported `number`. The release's ends in `+` and the start of its commit.
    pub fn of(number: &str) -> Self {
        let commit = include_str!("../release/commit");
        match number.trim_end().rsplit_once('+') {
            Some((_, stamp)) if commit.starts_with(stamp) => Self::Released,
            _ => Self::Today,
        }
    }
}

/// A file of the release's source tree.
pub fn released_file(path: &str) -> PathBuf {
    release().join("source").join(path)
}

/// The release's example `agent`, `embedded` or `readme`, built against today's crates.
pub fn released_example(name: &str) -> PathBuf {
    static BUILT: LazyLock<Result<PathBuf, String>> = LazyLock::new(|| run("build-examples"));
    BUILT.as_ref().unwrap_or_else(|failure| panic!("{failure}")).join(name)
}

fn release() -> &'static PathBuf {
    static BUILT: LazyLock<Result<PathBuf, String>> = LazyLock::new(|| run("build"));
    BUILT.as_ref().unwrap_or_else(|failure| panic!("{failure}"))
}

/// Runs a script, and returns the directory that it prints.
fn run(script: &str) -> Result<PathBuf, String> {
    let script = repository().join("tests/release").join(script);
    let failed = |why: &str| format!("{} failed:\n{why}", script.display());
    let output = build_command(&script).output().map_err(|error| failed(&error.to_string()))?;
    if !output.status.success() {
        return Err(failed(&String::from_utf8_lossy(&output.stderr)));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim_end().into())
}
