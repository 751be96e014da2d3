//! `lanyard migrate`

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lanyard_hub::{Config, Migration};
use serde_json::{Map, json};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    failure::{Failure, Result},
    output::Output,
};

const BAR: &str = "{bar:30} {human_pos}/{human_len} rows, {eta} left  {msg}";

#[derive(clap::Args)]
pub struct Options {
    /// An empty PostgreSQL database, as postgres://…; use the variable if it holds a password
    #[arg(long, env = "LANYARD_MIGRATE_TO", hide_env_values = true, value_name = "URL")]
    to: String,
    /// sqlite://PATH, in place of the database in the data directory
    #[arg(long, value_name = "URL")]
    from: Option<String>,
}

pub async fn run(options: Options, data_dir: Option<PathBuf>, out: Output) -> Result {
    let data_dir =
        data_dir.ok_or_else(|| Failure::usage("there is no home directory; pass --data-dir"))?;
    // The store logs what it finds amiss with the target's URL and settings.
    let warnings = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(false);
    let warnings = warnings.without_time().with_target(false);
    let filter = Targets::new().with_target("lanyard", LevelFilter::WARN);
    tracing_subscriber::registry().with(warnings).with(filter).init();
    let mut source = Config::new(data_dir);
    source.database_url = options.from;
    let migration = Migration::prepare(&source, &options.to).await?;

    let total = migration.tables().map(|(_, rows)| rows).sum();
    let style = ProgressStyle::with_template(BAR).expect("the template is well-formed");
    let bar = ProgressBar::new(total).with_style(style).with_finish(ProgressFinish::AndClear);
    let advance = move |table: &str, rows| {
        bar.set_message(table.to_owned());
        bar.inc(rows);
    };
    migration.run(advance).await?;

    let mut lines: Vec<_> =
        migration.tables().map(|(name, rows)| format!("{rows:>12}  {name}")).collect();
    lines.push(format!("{total:>12}  rows moved, and counted again in PostgreSQL"));
    let tables: Map<_, _> = migration.tables().map(|(name, n)| (name.into(), n.into())).collect();
    out.result(&json!({ "rows": total, "tables": tables }), &lines)?;
    out.hint(
        "Next, start each node with that URL in LANYARD_DATABASE_URL and the same master key.",
    );
    out.hint("The SQLite file is still there, but will not learn of later revocations.");
    Ok(())
}
