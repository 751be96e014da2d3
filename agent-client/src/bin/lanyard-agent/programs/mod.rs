//! Executables in a directory, as commands.

mod descriptions;
mod directory;
mod execution;
mod output;
#[cfg(not(unix))]
mod portable;
#[cfg(unix)]
mod unix;

use std::io::{self, Write};

use lanyard_agent::{CommandError, Context, internal::printable};
use serde_json::{Value, json};

pub use self::{descriptions::Descriptions, directory::Directory, execution::TERM_GRACE};
use self::{
    execution::{Children, Ending, execute},
    output::{Output, Stream},
};
use crate::{
    channel::{Channel, Channels},
    exit::Exit,
    signals,
};

pub struct Programs {
    directory: Option<Directory>,
    children: Children,
    channels: Channels,
}

impl Programs {
    pub fn new(directory: Option<Directory>) -> Result<Self, Exit> {
        let children = Children::new().map_err(signals::unhandled)?;
        Ok(Self { directory, children, channels: Channels::new() })
    }

    pub async fn answer(&self, args: Value, command: Context) -> Result<Value, CommandError> {
        let name = command.name();
        let program = match self.directory.as_ref().and_then(|it| it.program(name)) {
            Some(program) => program,
            None if name == "ping" => return Ok(json!("pong")),
            None => return Err(self.unknown(name).into()),
        };
        tracing::info!("running {} ({})", printable(name), printable(command.id()));
        let (input, mut output) = (format!("{args}\n"), Output::default());
        let keep = |stream, chunk: &[u8]| {
            output.push(stream, chunk);
            let _ = match stream {
                Stream::Stdout => command.stdout().write_all(chunk),
                Stream::Stderr => command.stderr().write_all(chunk),
            };
        };
        let channel = self.open_channel();
        let ending =
            execute(&self.children, &program, input.as_bytes(), &command, channel, keep).await;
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

    /// Most programs never use it, so they run without one too.
    fn open_channel(&self) -> Option<Channel> {
        let opened = self.channels.open().inspect_err(|error| {
            if error.kind() != io::ErrorKind::Unsupported {
                tracing::warn!("the program cannot emit events or report progress: {error}");
            }
        });
        opened.ok()
    }

    fn unknown(&self, name: &str) -> String {
        let Some(directory) = &self.directory else {
            return format!("unknown command {name:?}; this agent runs without --commands");
        };
        let mut names = directory.names();
        if names.iter().any(|present| present == name) {
            return format!(
                "{name:?} is not a command: it must be an executable file (chmod +x), not hidden, no description, and no link out of the directory"
            );
        }
        names.retain(|name| name != "ping" && directory.program(name).is_some());
        names.push("ping".into());
        names.sort();
        format!("unknown command {name:?}; this agent has {}", printable(&names.join(", ")))
    }
}

fn cannot_run(name: &str, error: &io::Error) -> String {
    format!("cannot run {name} (has it a valid #! line, that ends in LF and not CRLF?): {error}")
}
