//! `lanyard-agent run`.

use std::{io, sync::Arc, time::Duration};

use serde_json::Value;

use crate::{args::Args, exit::Exit, programs::Programs};

/// How long running commands get to finish after a signal; below systemd's 90 seconds and Docker's 10.
const GRACE: Duration = Duration::from_secs(7);

pub async fn run(args: &Args) -> Result<(), Exit> {
    let mut builder = args.builder()?.info("agent", env!("CARGO_PKG_VERSION"));
    let programs = Arc::new(Programs::new(args.commands.as_deref())?);
    builder = builder.on_other_commands(move |args: Value, command| {
        let programs = programs.clone();
        async move { programs.answer(args, command).await }
    });
    if let Some(count) = args.max_commands {
        builder = builder.max_concurrent_commands(count.get());
    }
    hide_from_children();

    let signal = termination().map_err(|e| Exit::failed(format!("cannot handle signals: {e}")))?;
    let agent = builder.start().await?;
    tokio::select! {
        why = agent.stopped() => Err(why.into()),
        () = signal => {
            tracing::info!("shutting down");
            if let Err(error) = agent.shutdown(GRACE).await {
                tracing::warn!("{error}");
            }
            Ok(())
        }
    }
}

/// Commands run as the same user, who could otherwise read this process's environment and memory.
fn hide_from_children() {
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{DumpableBehavior, set_dumpable_behavior};
        let _ = set_dumpable_behavior(DumpableBehavior::NotDumpable);
    }
}

#[cfg(unix)]
fn termination() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn termination() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
