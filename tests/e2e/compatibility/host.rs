//! A machine on which either version of `lanyard-agent` can run, with the same files.

use std::{fs, path::PathBuf};

use lanyard_tests::{Api, Process, Program, Version, eventually, json, temp_dir, text};
use tempfile::TempDir;

use crate::sdk::program::script;

/// It waits for the file `go`, or for the test's files to be removed.
const HOLD: &str =
    "echo began >> runs; while [ -e runs ] && [ ! -e go ]; do sleep 0.05; done; echo held";

pub struct Host {
    home: TempDir,
    commands: TempDir,
}

impl Host {
    /// Enrols as `web-1`. Its commands are `echo`, `fail`, and `hold`, which runs until
    /// [`let_go`](Self::let_go).
    pub async fn enrol(hub: &Api, version: Version) -> Self {
        let host = Self { home: temp_dir(), commands: temp_dir() };
        script(&host.commands, "echo", "cat");
        script(&host.commands, "fail", "echo why >&2; exit 7");
        script(&host.commands, "hold", &format!("cd '{}'; {HOLD}", host.home.path().display()));

        let body = json!({"name": "rack", "labels": {"role": "web"}});
        let token = text(&hub.post("P/enrollment-tokens", body).await.expect(201)["token"]);
        let enrol = ["enroll", "--url", hub.url(), "--token", &token, "--name", "web-1"];
        host.agent(version, &enrol).await.ok();
        host
    }

    /// `lanyard-agent ARGS`, which finds the credential file in its default place.
    pub fn agent(&self, version: Version, args: &[&str]) -> Program {
        let program = Program::of(version, "lanyard-agent").args(args).current_dir(&self.home);
        program.env("HOME", self.home.path()).without_env("XDG_STATE_HOME")
    }

    /// Starts answering commands, with the spool `results`.
    pub fn run(&self, version: Version) -> Process {
        let run = self.agent(version, &["run", "--spool", "results", "--commands"]);
        run.arg(self.commands.path()).spawn()
    }

    /// Sends `hold`, and returns its id once it is running.
    pub async fn hold(&self, hub: &Api) -> String {
        let before = self.holds();
        let id = hub.send_command("web-1", json!({"name": "hold", "timeout_seconds": 3600})).await;
        eventually("the command to begin", async || self.holds() > before).await;
        id
    }

    /// How often `hold` has begun.
    pub fn holds(&self) -> usize {
        fs::read_to_string(self.file("runs")).unwrap_or_default().lines().count()
    }

    pub fn let_go(&self) {
        fs::write(self.file("go"), "").unwrap();
    }

    /// Whether some finished file in the directory `spool` has `text` in it.
    pub fn has_spooled(&self, spool: &str, text: &str) -> bool {
        let files = fs::read_dir(self.file(spool)).into_iter().flatten().flatten();
        let finished =
            files.filter(|file| !file.file_name().to_string_lossy().ends_with(".unfinished"));
        let mut contents = finished.filter_map(|file| fs::read(file.path()).ok());
        contents.any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
    }

    fn file(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }
}
