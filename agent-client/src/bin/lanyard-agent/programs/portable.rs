//! Child processes where there are no signals, process groups or zombies.

use std::{
    io,
    process::{Child, Command, ExitStatus},
    time::Duration,
};

use tokio::process::{ChildStderr, ChildStdout};

const POLL: Duration = Duration::from_millis(20);

pub struct Children;

impl Children {
    pub fn new() -> io::Result<Self> {
        Ok(Self)
    }

    /// Starts `command`, and lets `take_pipes` have its pipes.
    pub fn spawn<T>(
        &self,
        command: &mut Command,
        take_pipes: impl FnOnce(&mut Child) -> T,
    ) -> io::Result<(Group, T)> {
        let mut child = command.spawn()?;
        let pipes = take_pipes(&mut child);
        Ok((Group(child), pipes))
    }

    /// Reads the pipes that a program's background processes still hold, so that they can write.
    pub fn discard(
        &self,
        _cat: impl Fn() -> Command,
        stdout: Option<ChildStdout>,
        stderr: Option<ChildStderr>,
    ) {
        use tokio::io::{copy, sink};
        stdout.map(|mut pipe| tokio::spawn(async move { copy(&mut pipe, &mut sink()).await }));
        stderr.map(|mut pipe| tokio::spawn(async move { copy(&mut pipe, &mut sink()).await }));
    }
}

/// The program alone. Dropping it kills it.
pub struct Group(Child);

impl Group {
    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        loop {
            match self.0.try_wait()? {
                Some(status) => return Ok(status),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }

    /// What the program started is never touched here.
    pub fn release(&mut self) {}

    /// There is no way to ask first.
    pub async fn stop(&mut self, _grace: Duration) {
        let _ = self.0.kill();
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let _ = self.0.kill();
    }
}
