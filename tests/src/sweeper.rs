//! Leaves no process or file behind, however the test binary ends.
//!
//! Destructors do not run for statics or after a kill. So one shell waits on a pipe that closes
//! when this process ends, and then clears its own process group, which every child joins.

use std::{
    fs::Permissions,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::LazyLock,
};

use tempfile::TempDir;

/// SIGINT goes first because PostgreSQL frees its shared memory only when it exits by itself.
const SWEEP: &str =
    r#"trap '' HUP INT; read -r _; kill -s INT 0; sleep 2; rm -rf "$0"; kill -s KILL 0"#;

struct Sweeper {
    shell: Child,
    root: PathBuf,
}

static SWEEPER: LazyLock<Sweeper> = LazyLock::new(|| {
    // Others may enter it, since servers that refuse to run as root keep their files below.
    let root = tempfile::Builder::new()
        .prefix("lanyard-tests-")
        .permissions(Permissions::from_mode(0o711))
        .tempdir()
        .expect("a temporary directory")
        .keep();
    let shell = Command::new("sh")
        .args(["-c", SWEEP])
        .arg(&root)
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .expect("sh starts");
    Sweeper { shell, root }
});

pub(crate) fn process_group() -> i32 {
    SWEEPER.shell.id() as i32
}

/// A new directory, removed when dropped or else when the test binary ends.
pub fn temp_dir() -> TempDir {
    tempfile::Builder::new().prefix("t").tempdir_in(&SWEEPER.root).expect("a temporary directory")
}
