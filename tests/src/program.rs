//! Command lines, set apart from the machine and from the user who runs the tests.

use std::{
    env,
    ffi::OsStr,
    fs::File,
    io::Write,
    os::unix::process::CommandExt,
    path::Path,
    pin::Pin,
    process::{Command, Stdio},
};

use tempfile::TempDir;

use crate::{Output, Process, Version, sweeper, temp_dir, tool};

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
        let child = child.spawn().unwrap_or_else(|error| panic!("cannot run {name}: {error}"));
        Process::new(name, child, files, self.dir)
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
