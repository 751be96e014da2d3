//! Executables in a directory, as commands.

use std::{
    env,
    ffi::OsStr,
    fs, io,
    path::{Path, PathBuf},
    pin::pin,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use lanyard_agent::{CommandError, Context, internal::printable};
use lanyard_protocol::CredentialKind;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
};

use crate::exit::Exit;

/// Of each stream, unless the hub's frames are too small for that.
const MAX_OUTPUT_BYTES: usize = 128 << 10;
/// Enough for a report's other fields, and an error with the longest name.
const REPORT_OVERHEAD: usize = 512;
/// How long output is awaited after the exit: a daemon that it started may keep the pipes for ever.
const LINGER: Duration = Duration::from_millis(250);

pub struct Programs(Option<PathBuf>);

#[derive(Serialize)]
struct Report {
    exit_code: Option<i32>,
    stdout: String,
    stderr: String,
    truncated: bool,
}

impl Programs {
    pub fn new(directory: Option<&Path>) -> Result<Self, Exit> {
        let open = |directory: &Path| {
            fs::read_dir(directory).and_then(|_| std::path::absolute(directory)).map_err(|error| {
                let directory = printable(&directory.to_string_lossy());
                Exit::settings(format!("--commands {directory} cannot be read: {error}"))
            })
        };
        directory.map(open).transpose().map(Self)
    }

    pub async fn answer(&self, args: Value, command: Context) -> Result<Value, CommandError> {
        let name = command.name();
        let program = match self.find(name) {
            Some(program) => program,
            None if name == "ping" => return Ok(json!("pong")),
            None => return Err(self.unknown(name).into()),
        };
        tracing::info!("running {} ({})", printable(name), printable(command.id()));
        let (status, report) = execute(&program, &args, &command)
            .await
            .map_err(|error| format!("cannot run {name} (has it a valid #! line?): {error}"))?;
        if status.success() {
            return Ok(json!(report));
        }
        Err(CommandError::new(format!("{name} ended with {status}")).with_data(&report))
    }

    /// Looked up for every command, so programs can be added and removed while the agent runs.
    fn find(&self, name: &str) -> Option<PathBuf> {
        if name.starts_with('.') || Path::new(name).file_name() != Some(OsStr::new(name)) {
            return None;
        }
        let directory = self.0.as_ref()?.canonicalize().ok()?;
        let program = directory.join(name).canonicalize().ok()?;
        (program.starts_with(&directory) && is_executable(&program)).then_some(program)
    }

    fn unknown(&self, name: &str) -> String {
        let Some(directory) = &self.0 else {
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

fn is_executable(path: &Path) -> bool {
    let Ok(metadata) = path.metadata() else { return false };
    #[cfg(unix)]
    let allowed = std::os::unix::fs::MetadataExt::mode(&metadata) & 0o111 != 0;
    // Windows would hand a batch file to its shell.
    #[cfg(not(unix))]
    let allowed = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("exe"));
    allowed && metadata.is_file()
}

async fn execute(
    program: &Path,
    args: &Value,
    context: &Context,
) -> io::Result<(ExitStatus, Report)> {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os().filter(|(name, value)| is_private(name, value)) {
        command.env_remove(name);
    }
    command.env("LANYARD_COMMAND_ID", context.id()).kill_on_drop(true);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    #[cfg(unix)]
    command.process_group(0);
    let mut group = Group(command.spawn()?);

    let (stdin, out, err) = (group.0.stdin.take(), group.0.stdout.take(), group.0.stderr.take());
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let status = {
        let feed = async {
            // A program need not read its arguments.
            if let Some(mut stdin) = stdin {
                let _ = stdin.write_all(format!("{args}\n").as_bytes()).await;
            }
        };
        let pipes =
            async { tokio::join!(feed, capture(out, &mut stdout), capture(err, &mut stderr)) };
        let mut pipes = pin!(pipes);
        tokio::select! {
            _ = &mut pipes => group.0.wait().await?,
            status = group.0.wait() => {
                let _ = tokio::time::timeout(LINGER, pipes).await;
                status?
            }
        }
    };
    let room = context.max_result_bytes().saturating_sub(REPORT_OVERHEAD);
    let (limit, mut truncated) = (MAX_OUTPUT_BYTES.min(room / 2), false);
    let [stdout, stderr] = [stdout, stderr].map(|bytes| {
        let text = String::from_utf8_lossy(&bytes);
        truncated |= text.len() > limit;
        text[..text.floor_char_boundary(limit)].to_owned()
    });
    Ok((status, Report { exit_code: status.code(), stdout, stderr, truncated }))
}

/// Keeps one byte more than will be reported, and reads on so that the program never blocks.
async fn capture(pipe: Option<impl AsyncRead + Unpin>, kept: &mut Vec<u8>) {
    let Some(mut pipe) = pipe else { return };
    let mut head = (&mut pipe).take(MAX_OUTPUT_BYTES as u64 + 1);
    while head.read_buf(kept).await.is_ok_and(|read| read > 0) {}
    let _ = tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await;
}

/// The agent's own settings, the way to its secrets, and a credential under any other name.
fn is_private(name: &OsStr, value: &OsStr) -> bool {
    let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
    let is_credential = |word: &str| word.len() > 64 && CredentialKind::of(word).is_some();
    name.starts_with("LANYARD_")
        || name == "CREDENTIALS_DIRECTORY"
        || value.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').any(is_credential)
}

/// A program and everything that it started, killed when its command is dropped unfinished.
struct Group(Child);

impl Drop for Group {
    fn drop(&mut self) {
        // A child has an id only until it is reaped, so this one cannot be another process's.
        #[cfg(unix)]
        if let Some(leader) = self.0.id().and_then(|id| rustix::process::Pid::from_raw(id as i32)) {
            let _ = rustix::process::kill_process_group(leader, rustix::process::Signal::KILL);
        }
    }
}
