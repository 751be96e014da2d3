//! Finds the programs that tests run.

use std::{
    collections::HashMap,
    env,
    ffi::OsStr,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use serde_json::Value;

/// The root of the workspace.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate is in the workspace")
}

/// A binary or example of this workspace, such as `lanyard`, built from the current sources.
pub fn binary(name: &str) -> PathBuf {
    static BUILT: LazyLock<Result<HashMap<String, PathBuf>, String>> = LazyLock::new(build);
    if let Some(dir) = env::var_os("LANYARD_TEST_BINARIES") {
        return repository().join(dir).join(name);
    }
    let built = BUILT.as_ref().unwrap_or_else(|log| panic!("cargo build failed:\n{log}"));
    built.get(name).unwrap_or_else(|| panic!("the workspace builds no `{name}`")).clone()
}

/// A program that is not part of this workspace, such as `python3` or `nginx`.
pub fn tool(name: &str) -> PathBuf {
    // Debian keeps PostgreSQL's server programs, and daemons in general, off a user's PATH.
    let versions = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten().flatten();
    let newest = versions.max_by_key(|entry| entry.file_name().to_str()?.parse::<u32>().ok());
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(newest.map(|entry| entry.path().join("bin")))
        .chain(["/usr/sbin".into()])
        .map(|dir| dir.join(name))
        .find(|path| path.is_file())
        .unwrap_or_else(|| panic!("`{name}` is not on PATH; .ci/run installs what the tests need"))
}

/// Cargo, or a script that runs it, as if it were started from a shell in the workspace.
pub(crate) fn build_command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.current_dir(repository());
    // Cargo sets these for the test, and build scripts that watch them would run again.
    for (name, _) in env::vars_os() {
        let per_package =
            ["CARGO_PKG_", "CARGO_MANIFEST_", "CARGO_CRATE_", "CARGO_BIN_", "OUT_DIR"];
        if per_package.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            command.env_remove(name);
        }
    }
    command
}

/// `cargo test` builds no binaries for another package's tests, so they are built here.
fn build() -> Result<HashMap<String, PathBuf>, String> {
    let mut cargo = build_command(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    // `--examples` brings in the dev-dependencies, and so the features of `cargo test --workspace`.
    cargo.args(["build", "--workspace", "--bins", "--examples"]);
    cargo.args(["--message-format", "json-render-diagnostics"]);
    if !cfg!(debug_assertions) {
        cargo.arg("--release");
    }
    let output = cargo.output().map_err(|error| error.to_string())?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into_owned());
    }
    let executable = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        Some((message["target"]["name"].as_str()?.into(), message["executable"].as_str()?.into()))
    };
    Ok(String::from_utf8_lossy(&output.stdout).lines().filter_map(executable).collect())
}
