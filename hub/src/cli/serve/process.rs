//! The hub's process: its signals, and its limit on open files.

use lanyard_hub::Hub;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

/// Certificate renewers and log rotators send SIGHUP, and so does a terminal that closes. systemd
/// takes a death by it for a clean exit, and would not restart the hub.
pub fn outlive_hangups() -> std::io::Result<()> {
    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            tracing::info!(
                "ignoring SIGHUP: TLS files are read again by themselves, and settings at a restart"
            );
        }
    });
    Ok(())
}

/// A second signal ends the process at once, which loses nothing that was acknowledged.
pub fn stop_on_signal(hub: Hub) -> std::io::Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    tokio::spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::info!("draining; signal again to stop at once");
        tokio::spawn(async move { hub.shutdown().await });
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::warn!("stopped before the drain was over");
        std::process::exit(1);
    });
    Ok(())
}

pub fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS reports no maximum, yet refuses what is over its own.
    let steps = [maximum, Some(1 << 20), Some(1 << 16), Some(10_240)];
    let mut higher =
        steps.into_iter().flatten().filter(|step| current.is_some_and(|now| *step > now));
    let raised = higher
        .find(|step| setrlimit(Resource::Nofile, Rlimit { current: Some(*step), maximum }).is_ok());
    tracing::info!(limit = raised.or(current), "open files, of which each agent takes one");
}
