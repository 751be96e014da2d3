//! Child processes, with their output kept.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    io::Write,
    net::SocketAddr,
    os::unix::process::CommandExt,
    path::Path,
    pin::Pin,
    process::{Child, ChildStdin, Command, ExitStatus, Stdio},
    sync::Mutex,
};

use rustix::{
    io::retry_on_intr,
    process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid},
};
use serde_json::Value;
use tempfile::TempDir;

use crate::{Version, eventually, eventually_some, sweeper, temp_dir, tool};

const LINES_SHOWN: usize = 60;

/// A command line. Await it to run it to its end, or [`spawn`](Self::spawn) it. It starts in an
/// empty directory, and inherits no `LANYARD_*` or proxy variable.
pub struct Program {
    command: Command,
    input: Option<Vec<u8>>,
    dir: TempDir,
}

impl Program {
    /// A binary of this workspace. Its home is its empty directory, not the user's.
    pub fn built(name: &str) -> Self {
        Self::of(Version::Today, name)
    }

    /// The same, as `version` has it.
    pub fn of(version: Version, name: &str) -> Self {
        let mut program = Self::at(version.binary(name));
        program.command.env("HOME", program.dir.path()).env_remove("XDG_CONFIG_HOME");
        program
    }

    /// A program on PATH.
    pub fn tool(name: &str) -> Self {
        Self::at(tool(name))
    }

    pub fn at(path: impl AsRef<Path>) -> Self {
        let dir = temp_dir();
        let mut command = Command::new(path.as_ref());
        command.current_dir(dir.path()).process_group(sweeper::process_group());
        for (name, _) in env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("LANYARD_") || upper.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        Self { command, input: None, dir }
    }

    pub fn arg(self, arg: impl AsRef<OsStr>) -> Self {
        self.args([arg])
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.envs([(name, value)])
    }

    pub fn envs(
        mut self,
        variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>,
    ) -> Self {
        self.command.envs(variables);
        self
    }

    pub fn without_env(mut self, name: &str) -> Self {
        self.command.env_remove(name);
        self
    }

    pub fn current_dir(mut self, dir: impl AsRef<Path>) -> Self {
        self.command.current_dir(dir);
        self
    }

    /// All of its standard input. Without this it gets a pipe: see [`Process::write`].
    pub fn stdin(mut self, input: impl Into<Vec<u8>>) -> Self {
        self.input = Some(input.into());
        self
    }

    pub(crate) fn user(mut self, uid: u32, gid: u32) -> Self {
        self.command.uid(uid).gid(gid);
        self
    }

    pub fn spawn(mut self) -> Process {
        let files = temp_dir();
        let create = |name| File::create(files.path().join(name)).expect("a temporary file");
        let stdin = self.input.map_or_else(Stdio::piped, |input| {
            create("stdin").write_all(&input).expect("room for the input");
            File::open(files.path().join("stdin")).expect("the file just written").into()
        });
        let name = Path::new(self.command.get_program()).display().to_string();
        let child = self.command.stdin(stdin).stdout(create("stdout")).stderr(create("stderr"));
        let mut child = child.spawn().unwrap_or_else(|error| panic!("cannot run {name}: {error}"));
        Process { name, stdin: child.stdin.take(), child: Mutex::new(child), files, _dir: self.dir }
    }
}

impl IntoFuture for Program {
    type Output = Output;
    type IntoFuture = Pin<Box<dyn Future<Output = Output>>>;

    fn into_future(self) -> Self::IntoFuture {
        let mut process = self.spawn();
        process.close_stdin();
        Box::pin(async move { process.wait().await })
    }
}

/// A running program. Dropping it kills it, and shows its output if the test is failing.
pub struct Process {
    name: String,
    child: Mutex<Child>,
    stdin: Option<ChildStdin>,
    files: TempDir,
    _dir: TempDir,
}

impl Process {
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
