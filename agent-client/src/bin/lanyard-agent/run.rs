//! `lanyard-agent run`.

use std::{sync::Arc, time::Duration};

use serde_json::Value;

use crate::{
    args::Args,
    exit::Exit,
    programs::{Descriptions, Directory, Programs, TERM_GRACE},
    signals,
};

/// How long running commands get to finish after a signal.
const GRACE: Duration = Duration::from_secs(7);
/// Time to stop the others too, and to report them. Docker kills the agent after 10 seconds.
const DEADLINE: Duration =
    GRACE.saturating_add(TERM_GRACE).saturating_add(Duration::from_millis(500));

pub async fn run(args: &Args) -> Result<(), Exit> {
    signals::outlive_hangups()?;
    let signal = signals::termination()?;
    let mut builder = args.builder()?.info("agent", env!("CARGO_PKG_VERSION"));
    let directory = args.commands.as_deref().map(Directory::open).transpose()?;
    let descriptions = Descriptions::read(directory.as_ref());
    let programs = Arc::new(Programs::new(directory.clone())?);
    builder = builder.on_other_commands(move |args: Value, command| {
        let programs = programs.clone();
        async move { programs.answer(args, command).await }
    });
    if let Some(count) = args.max_commands {
        builder = builder.max_concurrent_commands(count.get());
    }
    hide_from_children();

    let agent = builder.start().await?;
    descriptions.announce(&agent, &Descriptions::default());
    if let Some(directory) = directory {
        tokio::spawn(descriptions.follow(directory, agent.clone()));
    }
    tokio::select! {
        why = agent.stopped() => Err(why.into()),
        () = signal => {
            tracing::info!("shutting down");
            match tokio::time::timeout(DEADLINE, agent.shutdown(GRACE)).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => tracing::warn!("{error}"),
                Err(_) => tracing::warn!("shut down before the hub had every result"),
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
