//! The library that is preloaded into a program to put its machine in a test's hands. Each of its
//! sources does nothing until a variable of its own is set, so they combine freely.

use std::{ffi::OsString, process::Command, sync::LazyLock};

use tempfile::TempDir;

use crate::{repository, temp_dir, tool};

const SOURCES: [&str; 3] = ["clock.c", "disk.c", "snapshot.c"];
const LIBRARY: &str = "preload.so";

/// The variables that let a program take a snapshot of itself, as `snapshot.c` describes.
pub fn snapshot_env() -> Variables {
    variables("PRELOAD_SNAPSHOT", "1")
}

/// The variables that preload the library, and set `name` in it.
pub(crate) fn variables(name: &'static str, value: impl Into<OsString>) -> Variables {
    static BUILT: LazyLock<Result<TempDir, String>> = LazyLock::new(build);
    let dir = BUILT.as_ref().unwrap_or_else(|log| panic!("cannot build {LIBRARY}:\n{log}"));
    [("LD_PRELOAD", dir.path().join(LIBRARY).into()), (name, value.into())]
}

pub(crate) type Variables = [(&'static str, OsString); 2];

fn build() -> Result<TempDir, String> {
    let dir = temp_dir();
    let mut cc = Command::new(tool("cc"));
    cc.current_dir(repository().join("tests/src"));
    cc.args(["-O1", "-shared", "-fPIC", "-pthread", "-o"]).arg(dir.path().join(LIBRARY));
    let output = cc.args(SOURCES).arg("-ldl").output().map_err(|error| error.to_string())?;
    match output.status.success() {
        true => Ok(dir),
        false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
    }
}
