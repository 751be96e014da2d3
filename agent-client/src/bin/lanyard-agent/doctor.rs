//! `lanyard-agent doctor`.

use crate::{args::Args, exit::Exit, log::say};

pub async fn doctor(args: &Args) -> Result<(), Exit> {
    let failed = |check: &str, exit: Exit| {
        line("FAIL", check, exit.message());
        exit
    };
    let settings = args.complete_settings().map_err(|exit| failed("credential", exit))?;
    settings.check_credential().map_err(|error| failed("credential", error.into()))?;
    let diagnosis = async { settings.builder()?.diagnose().await }.await;
    let diagnosis = diagnosis.map_err(|error| failed("settings", error.into()))?;
    for check in &diagnosis.passed {
        line("ok", check.stage, &check.detail);
    }
    let Some(failure) = diagnosis.failure else { return Ok(()) };
    line("FAIL", failure.stage, &failure.message);
    Err(Exit::failed(failure))
}

fn line(verdict: &str, stage: impl std::fmt::Display, detail: &str) {
    say(&format!("{verdict:<5} {stage:<11} {detail}"));
}
