//! `lanyard-agent doctor`.

use crate::{args::Args, exit::Exit, log::say};

pub async fn doctor(args: &Args) -> Result<(), Exit> {
    let diagnosis = async { Ok::<_, Exit>(args.builder()?.diagnose().await?) }.await;
    let diagnosis = diagnosis.inspect_err(|exit| line("FAIL", "settings", exit.message()))?;
    for check in &diagnosis.passed {
        line("ok", check.stage, &check.detail);
    }
    let Some(failure) = diagnosis.failure else { return Ok(()) };
    line("FAIL", failure.stage, &failure.message);
    Err(Exit::failed(format!("the {} check failed", failure.stage)))
}

fn line(verdict: &str, stage: impl std::fmt::Display, detail: &str) {
    say(&format!("{verdict:<5} {stage:<11} {detail}"));
}
