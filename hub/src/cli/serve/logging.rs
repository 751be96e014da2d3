//! The hub's log, on standard error.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn start(level: LevelFilter, format: LogFormat) {
    // Libraries' detailed logs can quote headers and statements. To rmcp, a client that hangs up is
    // an error.
    let filter = Targets::new()
        .with_target("lanyard", level)
        .with_target("rmcp", LevelFilter::OFF)
        .with_default(level.min(LevelFilter::ERROR));
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let layer = match format {
        LogFormat::Text => layer.with_ansi(colour).with_target(false).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
}
