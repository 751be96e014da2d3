//! Child processes, with their output kept.

use std::{
    fs,
    io::Write,
    net::SocketAddr,
    process::{Child, ChildStdin, ExitStatus},
    sync::Mutex,
};

use rustix::{
    io::retry_on_intr,
    process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid},
};
use serde_json::Value;
use tempfile::TempDir;

use crate::{eventually, eventually_some};

const LINES_SHOWN: usize = 60;

/// A running program. Dropping it kills it, and shows its output if the test is failing.
pub struct Process {
    name: String,
    child: Mutex<Child>,
    stdin: Option<ChildStdin>,
    files: TempDir,
    _dir: TempDir,
}

impl Process {
    /// `files` has its `stdout` and `stderr`, and `dir` is the directory that it started in.
    pub(crate) fn new(name: String, mut child: Child, files: TempDir, dir: TempDir) -> Self {
        Self { name, stdin: child.stdin.take(), child: Mutex::new(child), files, _dir: dir }
    }

    pub fn id(&self) -> u32 {
        self.child.lock().unwrap().id()
    }

    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    /// Standard output, then standard error.
    pub fn logs(&self) -> String {
        self.stdout() + &self.stderr()
    }

    pub fn write(&mut self, input: &str) {
        assert!(self.try_write(input), "{} does not read its input", self.name);
    }

    /// For a process that may have ended. Says whether the pipe took the input.
    pub fn try_write(&mut self, input: &str) -> bool {
        let stdin = self.stdin.as_mut().expect("standard input is an open pipe");
        stdin.write_all(input.as_bytes()).is_ok()
    }

    pub fn close_stdin(&mut self) {
        self.stdin = None;
    }

    /// Waits for a whole line that contains `text`, on either stream, and returns it.
    pub async fn line_with(&self, text: &str) -> String {
        eventually_some(&format!("{} to print {text:?}", self.name), async || {
            let status = self.status();
            let logs = self.logs();
            let mut lines = logs.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
            let line = lines.find(|line| line.contains(text));
            assert!(line.is_some() || status.is_none(), "{} ended without {text:?}", self.name);
            line.map(str::to_owned)
        })
        .await
    }

    /// Waits until `address` takes connections.
    pub async fn listening_on(&self, address: SocketAddr) {
        eventually(&format!("{} to listen on {address}", self.name), async || {
            assert!(self.is_running(), "{} ended before it listened", self.name);
            tokio::net::TcpStream::connect(address).await.is_ok()
        })
        .await;
    }

    pub fn is_running(&self) -> bool {
        self.status().is_none()
    }

    /// Does nothing once the process has ended, when its id may be another's.
    pub fn signal(&self, signal: Signal) {
        let mut child = self.child.lock().unwrap();
        if let Ok(None) = child.try_wait() {
            kill_process(Pid::from_child(&child), signal).expect("a child can be signalled");
        }
    }

    /// SIGSTOP. It waits for that to take effect: until the thread that gets the signal is
    /// scheduled, the others run on.
    pub fn pause(&self) {
        let mut child = self.child.lock().unwrap();
        if let Ok(None) = child.try_wait() {
            let pid = Pid::from_child(&child);
            kill_process(pid, Signal::STOP).expect("a child can be signalled");
            let until = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            retry_on_intr(|| waitid(WaitId::Pid(pid), until)).expect("a child can be waited for");
        }
    }

    /// SIGCONT.
    pub fn resume(&self) {
        self.signal(Signal::CONT);
    }

    /// SIGKILL. The process is gone when this returns.
    pub fn kill(&self) {
        let mut child = self.child.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let _ = child.kill();
        let _ = child.wait();
    }

    /// SIGTERM, then [`wait`](Self::wait).
    pub async fn terminate(&self) -> Output {
        self.signal(Signal::TERM);
        self.wait().await
    }

    pub async fn wait(&self) -> Output {
        let status =
            eventually_some(&format!("{} to end", self.name), async || self.status()).await;
        Output { code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }

    fn status(&self) -> Option<ExitStatus> {
        self.child.lock().unwrap().try_wait().expect("a child can be waited for")
    }

    fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.files.path().join(name)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let logs = self.logs();
            let lines: Vec<_> = logs.lines().collect();
            let tail = &lines[lines.len().saturating_sub(LINES_SHOWN)..];
            eprintln!("--- {}, last {} lines\n{}", self.name, tail.len(), tail.join("\n"));
        }
    }
}

/// What a program left when it ended.
#[derive(Clone, Debug)]
pub struct Output {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Expects exit code 0, and returns standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        self.expect(0).stdout
    }

    /// Expects exit code 0 and one JSON value on standard output.
    #[track_caller]
    pub fn json(self) -> Value {
        let stdout = self.ok();
        serde_json::from_str(&stdout).unwrap_or_else(|error| panic!("{error} in: {stdout}"))
    }

    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}{}", self.stdout, self.stderr);
        self
    }

    /// Expects an exit code other than 0, with `text` on standard error.
    #[track_caller]
    pub fn fails_with(self, text: &str) -> Self {
        let failed = self.code.is_some_and(|code| code != 0);
        assert!(
            failed && self.stderr.contains(text),
            "expected a failure with {text:?}: {self:#?}"
        );
        self
    }
}
