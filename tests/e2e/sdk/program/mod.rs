//! The `lanyard-agent` program.

mod channel;
mod commands;
mod descriptions;
mod doctor;
mod emit;
#[cfg(target_os = "linux")]
mod files;
mod output;
#[cfg(target_os = "linux")]
mod processes;
mod service;

use std::{path::Path, process::Command};

use lanyard_tests::{Hub, Minted, Process, Program, binary};
use tempfile::TempDir;

use super::agent_program;

/// `await FILE` returns once that file exists, or the test's directory is gone.
pub const AWAIT: &str = r#"await() { while [ -e "$PWD" ] && [ ! -e "$1" ]; do sleep 0.05; done; }"#;

/// `run`, with `dir` for its commands, its home and its working directory, and itself on `PATH`.
fn run_in(dir: &TempDir) -> Program {
    let (program, path) = (binary("lanyard-agent"), std::env::var("PATH").unwrap());
    let path = format!("{}:{path}", program.parent().unwrap().display());
    let run = agent_program(&["run", "--commands", "."]).current_dir(dir);
    run.env("HOME", dir.path()).env("PATH", path)
}

pub async fn online_in(dir: &TempDir, hub: &Hub, agent: &Minted) -> Process {
    let process = run_in(dir).envs(agent.env(hub.url())).spawn();
    process.line_with("online").await;
    process
}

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
