//! A ready-made agent: runs programs as commands, and sends lines of text as events.

mod args;
mod channel;
mod doctor;
mod emit;
mod enroll;
mod exit;
mod log;
mod programs;
mod progress;
mod run;
mod signals;
mod words;

use std::process::ExitCode;

use args::{Action, Args};
use exit::Exit;

fn main() -> ExitCode {
    let outcome = Args::parse().and_then(|args| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| Exit::failed(format!("cannot start: {error}")))?;
        let outcome = runtime.block_on(act(args));
        // A name look-up that hangs must not keep the process alive.
        runtime.shutdown_background();
        outcome
    });
    outcome.map_or_else(Exit::report, |()| ExitCode::SUCCESS)
}

async fn act(args: Args) -> Result<(), Exit> {
    log::install(matches!(args.action, Action::Run));
    match &args.action {
        Action::Run => run::run(&args).await,
        Action::Emit(name) => emit::emit(&args, name).await,
        Action::Progress(message) => progress::progress(&args, message).await,
        Action::Enroll => enroll::enroll(&args).await,
        Action::Doctor => doctor::doctor(&args).await,
        Action::Print(text) => {
            log::say(text);
            Ok(())
        }
    }
}
