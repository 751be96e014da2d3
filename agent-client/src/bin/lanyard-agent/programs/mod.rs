//! Executables in a directory, as commands.

mod execution;
mod output;
#[cfg(not(unix))]
mod portable;
#[cfg(unix)]
mod unix;

use std::{
    ffi::OsStr,
    fs, io,
    path::{Path, PathBuf},
};

use lanyard_agent::{CommandError, Context, internal::printable};
use serde_json::{Value, json};

pub use self::execution::TERM_GRACE;
use self::{
    execution::{Children, Ending, execute},
    output::Output,
};
use crate::{exit::Exit, signals};

pub struct Programs {
    directory: Option<PathBuf>,
    children: Children,
}

impl Programs {
    pub fn new(directory: Option<&Path>) -> Result<Self, Exit> {
        let open = |directory: &Path| {
            fs::read_dir(directory).and_then(|_| std::path::absolute(directory)).map_err(|error| {
                let directory = printable(&directory.to_string_lossy());
                Exit::settings(format!("--commands {directory} cannot be read: {error}"))
            })
        };
        let directory = directory.map(open).transpose()?;
        Ok(Self { directory, children: Children::new().map_err(signals::unhandled)? })
    }

    pub async fn answer(&self, args: Value, command: Context) -> Result<Value, CommandError> {
        let name = command.name();
        let program = match self.find(name) {
            Some(program) => program,
            None if name == "ping" => return Ok(json!("pong")),
            None => return Err(self.unknown(name).into()),
        };
        tracing::info!("running {} ({})", printable(name), printable(command.id()));
        let (input, mut output) = (format!("{args}\n"), Output::default());
        let keep = |stream, chunk: &[u8]| output.push(stream, chunk);
        let ending = execute(&self.children, &program, input.as_bytes(), &command, keep).await;
        let report = |code| output.report(code, command.max_result_bytes());
        let (code, problem) = match ending.map_err(|error| cannot_run(name, &error))? {
            Ending::Exited(status) if status.success() => return Ok(json!(report(status.code()))),
            Ending::Exited(status) => (status.code(), format!("{name} ended with {status}")),
            // Even with status 0, which is what a script's trap often leaves.
            Ending::Stopped(status) => {
                (status.and_then(|it| it.code()), format!("{name} was stopped"))
            }
        };
        Err(CommandError::new(problem).with_data(&report(code)))
    }

    /// Looked up for every command, so programs can be added and removed while the agent runs.
    fn find(&self, name: &str) -> Option<PathBuf> {
        if name.starts_with('.') || Path::new(name).file_name() != Some(OsStr::new(name)) {
            return None;
        }
        let directory = self.directory.as_ref()?.canonicalize().ok()?;
        let program = directory.join(name).canonicalize().ok()?;
        (program.starts_with(&directory) && is_executable(&program)).then_some(program)
    }

    fn unknown(&self, name: &str) -> String {
        let Some(directory) = &self.directory else {
            return format!("unknown command {name:?}; this agent runs without --commands");
        };
        let entries = fs::read_dir(directory).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.filter_map(|e| e.file_name().into_string().ok()).collect();
        if names.iter().any(|present| present == name) {
            return format!(
                "{name:?} is not a command: it must be an executable file (chmod +x), not hidden, and no link out of the directory"
            );
        }
        names.retain(|name| name != "ping" && self.find(name).is_some());
        names.push("ping".into());
        names.sort();
        format!("unknown command {name:?}; this agent has {}", printable(&names.join(", ")))
    }
}

fn cannot_run(name: &str, error: &io::Error) -> String {
    format!("cannot run {name} (has it a valid #! line, that ends in LF and not CRLF?): {error}")
}

fn is_executable(path: &Path) -> bool {
    let Ok(metadata) = path.metadata() else { return false };
    #[cfg(unix)]
    let allowed = std::os::unix::fs::MetadataExt::mode(&metadata) & 0o111 != 0;
    // Windows would hand a batch file to its shell.
    #[cfg(not(unix))]
    let allowed = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("exe"));
    allowed && metadata.is_file()
}
