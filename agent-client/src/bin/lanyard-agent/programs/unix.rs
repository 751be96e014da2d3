//! Child processes on Unix: their groups, their exits, and what they leave behind.

use std::{
    collections::HashMap,
    fs::File,
    io,
    os::{
        fd::OwnedFd,
        unix::process::{CommandExt, ExitStatusExt},
    },
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use rustix::process::{Pid, Signal, WaitOptions, kill_process_group, test_kill_process_group};
use tokio::{
    process::{ChildStderr, ChildStdout},
    signal::unix::{SignalKind, signal},
    sync::watch,
};

/// Nothing announces the end of a process that is not one's child.
const POLL: Duration = Duration::from_millis(20);

/// The only one in this process who waits for children. It reaps those that it did not start too:
/// orphans when the agent is process 1, and whatever ran beside a script that became the agent.
#[derive(Clone, Default)]
pub struct Children(Arc<Mutex<HashMap<Pid, watch::Sender<Option<ExitStatus>>>>>);

impl Children {
    pub fn new() -> io::Result<Self> {
        let (children, mut exits) = (Self::default(), signal(SignalKind::child())?);
        let reaper = children.clone();
        tokio::spawn(async move {
            reaper.reap();
            while exits.recv().await.is_some() {
                reaper.reap();
            }
        });
        Ok(children)
    }

    fn reap(&self) {
        let mut awaited = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        while let Ok(Some((id, status))) = rustix::process::wait(WaitOptions::NOHANG) {
            if let Some(waiter) = awaited.remove(&id) {
                waiter.send_replace(Some(ExitStatus::from_raw(status.as_raw())));
            }
        }
    }

    /// Starts `command` in a process group of its own, and lets `take_pipes` have its pipes.
    pub fn spawn<T>(
        &self,
        command: &mut Command,
        take_pipes: impl FnOnce(&mut Child) -> T,
    ) -> io::Result<(Group, T)> {
        // Held from before the start, so that the child cannot be reaped before it is listed.
        let mut awaited = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut child = command.process_group(0).spawn()?;
        let (id, (waiter, status)) = (Pid::from_child(&child), watch::channel(None));
        awaited.insert(id, waiter);
        Ok((Group { id, status, owned: true }, take_pipes(&mut child)))
    }

    /// Has `cat` read the pipes that a program's background processes still hold. Without a reader
    /// their next write would kill them, and a reader in this process would end with the agent.
    pub fn discard(
        &self,
        cat: impl Fn() -> Command,
        stdout: Option<ChildStdout>,
        stderr: Option<ChildStderr>,
    ) {
        let pipes =
            [stdout.map(ChildStdout::into_owned_fd), stderr.map(ChildStderr::into_owned_fd)];
        for pipe in pipes.into_iter().flatten().flatten() {
            if self.hand_over(&pipe, cat()).is_err() {
                let read = move || io::copy(&mut File::from(pipe), &mut io::sink());
                let _ = std::thread::Builder::new().spawn(read);
            }
        }
    }

    fn hand_over(&self, pipe: &OwnedFd, mut cat: Command) -> io::Result<()> {
        cat.stdin(pipe.try_clone()?).stdout(Stdio::null()).stderr(Stdio::null()).current_dir("/");
        self.spawn(&mut cat, |_| ()).map(|(mut group, ())| group.release())
    }
}

/// A program and everything that it started. Dropping it kills them, unless they were released.
pub struct Group {
    id: Pid,
    status: watch::Receiver<Option<ExitStatus>>,
    /// False from when the group may be empty, since its id can then become another's.
    owned: bool,
}

impl Group {
    /// Waits for the program itself.
    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        let status = self.status.wait_for(Option::is_some).await.ok().and_then(|status| *status);
        status.ok_or_else(|| io::Error::other("its exit status was lost"))
    }

    /// Leaves alone whatever still runs.
    pub fn release(&mut self) {
        self.owned = false;
    }

    /// Sends SIGTERM to all, and SIGKILL to those that are left after `grace`.
    pub async fn stop(&mut self, grace: Duration) {
        self.signal(Signal::TERM);
        // A stopped process acts on SIGTERM only once it runs.
        self.signal(Signal::CONT);
        let emptied = async {
            while test_kill_process_group(self.id) != Err(rustix::io::Errno::SRCH) {
                tokio::time::sleep(POLL).await;
            }
        };
        if tokio::time::timeout(grace, emptied).await.is_err() {
            self.signal(Signal::KILL);
        }
        self.release();
    }

    fn signal(&self, signal: Signal) {
        if self.owned {
            let _ = kill_process_group(self.id, signal);
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
    }
}
