//! The `lanyard-agent` program.

mod commands;
mod doctor;
mod emit;
#[cfg(target_os = "linux")]
mod files;
#[cfg(target_os = "linux")]
mod processes;
mod service;

use std::{path::Path, process::Command};

use tempfile::TempDir;

/// Puts a shell script in `dir`. Another process writes it: if this one held it open while any test
/// forked, running it could fail as "text file busy".
pub fn script(dir: &TempDir, name: &str, body: &str) {
    executable(&dir.path().join(name), &format!("#!/bin/sh\n{body}\n"));
}

fn executable(path: &Path, contents: &str) {
    let mut write = Command::new("sh");
    write.args(["-c", r#"printf %s "$1" > "$0" && chmod +x "$0""#]).arg(path).arg(contents);
    assert!(write.status().unwrap().success());
}

/// What happens at a write beyond [`limit_writes`].
#[cfg(target_os = "linux")]
#[derive(Clone, Copy)]
pub enum Writes {
    Fail,
    Kill,
}

#[cfg(target_os = "linux")]
impl Writes {
    pub fn program(self, args: &[&str]) -> lanyard_tests::Program {
        let signal = match self {
            Self::Fail => "--ignore-signal=XFSZ",
            Self::Kill => "--default-signal=XFSZ",
        };
        let env = lanyard_tests::Program::tool("env").arg(signal);
        env.arg(lanyard_tests::binary("lanyard-agent")).args(args)
    }
}

/// From now on, `process` can write no file beyond this many bytes. That goes for its log too.
#[cfg(target_os = "linux")]
pub fn limit_writes(process: &lanyard_tests::Process, bytes: Option<u64>) {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
    let maximum = getrlimit(Resource::Fsize).maximum;
    let limit = Rlimit { current: bytes.or(maximum), maximum };
    prlimit(Pid::from_raw(process.id() as i32), Resource::Fsize, limit).unwrap();
}
