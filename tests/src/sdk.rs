//! The SDKs, and how to run a program that is written with one.

use std::{path::Path, process::Command, sync::LazyLock};

use crate::{Program, repository, tool};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sdk {
    Rust,
    Python,
    /// The TypeScript SDK, on Node.
    Node,
    /// The same on Bun.
    Bun,
}

impl Sdk {
    /// Runs a script against the sources in the checkout. The TypeScript SDK is found by its name
    /// only from within its own folder.
    pub fn script(self, path: impl AsRef<Path>) -> Program {
        let path = repository().join(path);
        match self {
            Self::Rust => panic!("{} is not a Rust program", path.display()),
            Self::Python => Self::python("python3").arg(path),
            Self::Node => Self::javascript("node").arg(path),
            Self::Bun => Self::javascript("bun").arg("--no-install").arg(path),
        }
    }

    /// A program on PATH that can import the Python SDK.
    pub fn python(program: &str) -> Program {
        let sources = repository().join("sdks/python/src");
        Program::tool(program).env("PYTHONPATH", sources).env("PYTHONUNBUFFERED", "1")
    }

    /// `node` or `bun`, once the TypeScript SDK has been compiled.
    pub fn javascript(runtime: &str) -> Program {
        static BUILT: LazyLock<Result<(), String>> = LazyLock::new(build);
        // What is on PATH may be a launcher, which would get the signals meant for the runtime.
        static NODE: LazyLock<String> = LazyLock::new(|| {
            let output = Command::new(tool("node")).args(["--print", "process.execPath"]).output();
            String::from_utf8_lossy(&output.expect("node runs").stdout).trim().into()
        });
        if let Err(log) = &*BUILT {
            panic!("cannot build sdks/typescript; has `npm ci` been run there?\n{log}");
        }
        if runtime == "node" { Program::at(&*NODE) } else { Program::tool(runtime) }
    }
}

fn build() -> Result<(), String> {
    let mut npm = Command::new(tool("npm"));
    npm.args(["run", "build"]).current_dir(repository().join("sdks/typescript"));
    let output = npm.output().map_err(|error| error.to_string())?;
    let log = || String::from_utf8_lossy(&[&*output.stdout, &output.stderr].concat()).into_owned();
    output.status.success().then_some(()).ok_or_else(log)
}
