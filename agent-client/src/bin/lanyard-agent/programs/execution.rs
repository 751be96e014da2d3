//! One run of a program, from its start until its output has been read.

use std::{
    env,
    ffi::OsStr,
    io,
    path::Path,
    pin::pin,
    process::{Child, Command, ExitStatus, Stdio},
    time::Duration,
};

use lanyard_agent::Context;
use lanyard_protocol::CredentialKind;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::{ChildStderr, ChildStdin, ChildStdout},
    time::timeout,
};

use super::output::Stream;
#[cfg(not(unix))]
pub use super::portable::{Children, Group};
#[cfg(unix)]
pub use super::unix::{Children, Group};
use crate::channel::{self, Channel};

/// From SIGTERM to SIGKILL.
pub const TERM_GRACE: Duration = Duration::from_secs(2);
/// How long output is awaited after the exit: a daemon that it started may keep the pipes for ever.
const LINGER: Duration = Duration::from_millis(250);
/// What the SDK allows from the request to stop until the result, with room for a busy machine.
const STOPPING: Duration = TERM_GRACE.saturating_add(Duration::from_secs(1));
const CHUNK_BYTES: usize = 32 << 10;

pub enum Ending {
    Exited(ExitStatus),
    /// It was told to stop. It has no status if even SIGKILL did not end it in time.
    Stopped(Option<ExitStatus>),
}

/// Runs `program` with `input`, and hands its output to `sink` as it comes.
pub async fn execute(
    children: &Children,
    program: &Path,
    input: &[u8],
    context: &Context,
    channel: Option<Channel>,
    mut sink: impl FnMut(Stream, &[u8]),
) -> io::Result<Ending> {
    let stopping = context.stopping(STOPPING);
    let mut command = without_secrets(program);
    command.env("LANYARD_COMMAND_ID", context.id());
    command.envs(channel.iter().map(|channel| (channel::VARIABLE, channel.locator())));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let (mut group, pipes) = children.spawn(&mut command, take_pipes)?;
    let (stdin, mut pipes) = pipes?;

    let ending = {
        let mut ending = pin!(supervise(&mut group, stopping));
        let mut reading = pin!(pipes.read(&mut sink));
        let feeding = async {
            // A program need not read its arguments.
            if let Some(mut stdin) = stdin {
                let _ = stdin.write_all(input).await;
            }
            std::future::pending().await
        };
        let serving = async {
            match channel {
                Some(channel) => channel.serve(context).await,
                None => std::future::pending().await,
            }
        };
        let both = async {
            tokio::select! {
                () = &mut reading => ending.await,
                ending = &mut ending => {
                    let _ = timeout(LINGER, reading).await;
                    ending
                }
            }
        };
        tokio::select! {
            ending = both => ending,
            never = feeding => never,
            never = serving => match never {},
        }
    };
    children.discard(|| without_secrets("cat"), pipes.stdout, pipes.stderr);
    ending
}

async fn supervise(group: &mut Group, stopping: impl Future<Output = ()>) -> io::Result<Ending> {
    tokio::select! {
        biased;
        status = group.wait() => {
            group.release();
            status.map(Ending::Exited)
        }
        () = stopping => {
            group.stop(TERM_GRACE).await;
            Ok(Ending::Stopped(timeout(LINGER, group.wait()).await.ok().transpose()?))
        }
    }
}

/// Each is `None` once it has been read to its end.
struct Pipes {
    stdout: Option<ChildStdout>,
    stderr: Option<ChildStderr>,
}

fn take_pipes(child: &mut Child) -> io::Result<(Option<ChildStdin>, Pipes)> {
    let stdout = child.stdout.take().map(ChildStdout::from_std).transpose()?;
    let stderr = child.stderr.take().map(ChildStderr::from_std).transpose()?;
    Ok((child.stdin.take().map(ChildStdin::from_std).transpose()?, Pipes { stdout, stderr }))
}

impl Pipes {
    async fn read(&mut self, sink: &mut impl FnMut(Stream, &[u8])) {
        let (mut out, mut err) = (vec![0; CHUNK_BYTES], vec![0; CHUNK_BYTES]);
        loop {
            tokio::select! {
                Some(chunk) = chunk(&mut self.stdout, &mut out) => sink(Stream::Stdout, chunk),
                Some(chunk) = chunk(&mut self.stderr, &mut err) => sink(Stream::Stderr, chunk),
                else => return,
            }
        }
    }
}

async fn chunk<'a>(
    pipe: &mut Option<impl AsyncRead + Unpin>,
    buffer: &'a mut [u8],
) -> Option<&'a [u8]> {
    match pipe.as_mut()?.read(buffer).await {
        Ok(length @ 1..) => Some(&buffer[..length]),
        _ => {
            *pipe = None;
            None
        }
    }
}

fn without_secrets(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os().filter(|(name, value)| is_private(name, value)) {
        command.env_remove(name);
    }
    command
}

/// The agent's own settings, the way to its secrets, and a credential under any other name.
fn is_private(name: &OsStr, value: &OsStr) -> bool {
    let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
    let is_credential = |word: &str| word.len() > 64 && CredentialKind::of(word).is_some();
    name.starts_with("LANYARD_")
        || name == "CREDENTIALS_DIRECTORY"
        || value.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').any(is_credential)
}
