//! The signals that the program acts on.
//!
//! A signal that is handled here also has its default action in the programs that `run` starts,
//! even if the agent was started with it ignored, as by `nohup` or a script's `&`.

use std::io;

#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

use crate::exit::Exit;

/// Log rotators send SIGHUP, and so does a terminal that closes. systemd takes a death by it for a
/// clean exit, and would not restart the agent.
pub fn outlive_hangups() -> Result<(), Exit> {
    #[cfg(unix)]
    {
        let mut hangups = signal(SignalKind::hangup()).map_err(unhandled)?;
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                tracing::info!("ignoring SIGHUP; commands and the credential need no reload");
            }
        });
    }
    Ok(())
}

/// Completes at the first request to stop.
#[cfg(unix)]
pub fn termination() -> Result<impl Future<Output = ()>, Exit> {
    let mut terminate = signal(SignalKind::terminate()).map_err(unhandled)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(unhandled)?;
    let mut quit = signal(SignalKind::quit()).map_err(unhandled)?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = quit.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn termination() -> Result<impl Future<Output = ()>, Exit> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

pub fn unhandled(error: io::Error) -> Exit {
    Exit::failed(format!("cannot handle signals: {error}"))
}
