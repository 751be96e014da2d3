//! Measures the release hub beside nats-server. docs/performance.md describes the method, and
//! CONTRIBUTING.md the options.

mod api;
mod batch;
mod callers;
mod chart;
mod condition;
mod crowd;
mod durable_request;
mod hub;
mod lab;
mod machine;
mod meter;
mod nats;
mod nodes;
mod page;
mod page_tables;
mod postgres;
mod report;
mod results;
mod revoker;
mod rows;
mod scenarios;
mod side;
mod slow_disk;
mod store;
mod targets;
mod traffic;
mod wire;

use std::{
    fs,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use clap::{Parser, ValueEnum};
use lanyard_tests::{binary, repository, tool};

use crate::{
    lab::Lab,
    machine::OtherWork,
    results::{Record, Results},
    scenarios::{Scenario, cutoff::Kind},
    side::Side,
};

/// Measures the release hub beside nats-server
#[derive(Parser)]
#[command(name = "cargo bench --workspace --bench performance --")]
struct Options {
    /// What to measure [default: everything but churn]
    scenarios: Vec<Scenario>,
    /// Runs of each server in each scenario [default: 3]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// Multiplies the numbers of agents, samples and stored events; targets are judged only at 1
    #[arg(long, default_value = "1", value_parser = positive)]
    scale: f64,
    /// Seconds for which idle agents are watched
    #[arg(long, default_value = "10", value_parser = positive, value_name = "SECONDS")]
    idle: f64,
    /// Seconds for which events and commands are counted
    #[arg(long, default_value = "2", value_parser = positive, value_name = "SECONDS")]
    window: f64,
    /// Seconds of churn
    #[arg(long, default_value = "3600", value_parser = positive, value_name = "SECONDS")]
    churn: f64,
    /// Leaves out NATS
    #[arg(long)]
    hub_only: bool,
    /// Runs only these servers
    #[arg(long, value_delimiter = ',')]
    sides: Vec<Side>,
    /// The loads in `cutoff` and `cutoff-batches` [default: every kind]
    #[arg(long, value_delimiter = ',', value_name = "KINDS")]
    behind: Vec<Kind>,
    /// Where results.json, results.md and performance.svg go, from the repository's root
    #[arg(long, default_value = "target/performance", value_name = "DIR")]
    out: PathBuf,
    /// Keeps the saved results of the scenarios that are not run now
    #[arg(long)]
    merge: bool,
    /// Runs nothing, and reports the saved results
    #[arg(long, conflicts_with = "scenarios")]
    report: bool,
    /// Also rewrites every table in docs/performance.md, which takes the results of a whole run
    #[arg(long)]
    docs: bool,
    #[arg(long, hide = true)]
    bench: bool,
    /// Only prints the milliseconds of a sync of this new file
    #[arg(long, hide = true)]
    time_syncs: Option<PathBuf>,
}

impl Options {
    fn is_whole_run(&self) -> bool {
        let is_narrowed = self.hub_only || !self.sides.is_empty() || !self.behind.is_empty();
        let has_all = Scenario::usual().all(|scenario| self.runs_scenario(scenario));
        has_all && self.scale == 1.0 && !is_narrowed
    }

    fn runs_scenario(&self, scenario: Scenario) -> bool {
        match &self.scenarios[..] {
            [] => Scenario::usual().any(|it| it == scenario),
            named => named.contains(&scenario),
        }
    }
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|n| (0.001..=3600.0).contains(n)).ok_or("it takes 0.001 to 3600")
}

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this program too, without that flag.
    if !std::env::args().any(|arg| arg == "--bench") {
        eprintln!("This is a benchmark: cargo bench --workspace --bench performance");
        return ExitCode::SUCCESS;
    }
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(problem) => {
            eprintln!("error: {problem}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<(), String> {
    if let Some(file) = &options.time_syncs {
        println!("{}", slow_disk::time_syncs(file));
        return Ok(());
    }
    if options.docs && !(options.is_whole_run() || options.merge || options.report) {
        return Err("--docs takes a whole run, or --merge to complete the saved one".into());
    }
    let out = repository().join(&options.out);
    let saved = out.join("results.json");
    let mut results =
        if options.merge || options.report { Results::read(&saved)? } else { Results::default() };

    let mut failed = Vec::new();
    if !options.report {
        let plan = plan(options)?;
        let spans = [options.idle, options.window, options.churn].map(Duration::from_secs_f64);
        let behind =
            if options.behind.is_empty() { Kind::value_variants() } else { &options.behind };
        let mut lab = Lab::open(options.scale, spans, behind.to_vec())?;
        for (scenario, sides) in plan {
            let runs = scenario.runs(options.runs);
            let measuring = || measure(&mut lab, scenario, &sides, runs);
            match catch_unwind(AssertUnwindSafe(measuring)) {
                Ok(record) => {
                    results.insert(scenario, record);
                    write(&saved, &results.to_json())?;
                }
                Err(_) => failed.push(scenario.to_string()),
            }
        }
    }

    let (tables, chart) = (report::markdown(&results), chart::svg(&results));
    write(&out.join("results.md"), &tables)?;
    write(&out.join(chart::FILE), &chart)?;
    println!("{tables}");
    eprintln!("The results are in {}", out.display());
    if !failed.is_empty() {
        let names = failed.join(" ");
        return Err(format!("some scenarios failed; repeat them with `{names} --merge`"));
    }
    if options.docs {
        write(&page::path(), &page::with(&results)?)?;
        write(&page::path().with_file_name(chart::FILE), &chart)?;
    }
    Ok(())
}

/// Also finds every program that the run needs, while the build can still use all cores.
fn plan(options: &Options) -> Result<Vec<(Scenario, Vec<Side>)>, String> {
    let chosen = |side: &Side| {
        (options.sides.is_empty() || options.sides.contains(side))
            && !(options.hub_only && side.is_nats())
    };
    let plan: Vec<(_, Vec<_>)> = Scenario::all()
        .filter(|scenario| options.runs_scenario(*scenario))
        .filter(|scenario| {
            let mut loads = scenario.loads().iter().peekable();
            loads.peek().is_none()
                || options.behind.is_empty()
                || loads.any(|kind| options.behind.contains(kind))
        })
        .map(|scenario| (scenario, scenario.sides().iter().copied().filter(chosen).collect()))
        .filter(|(_, sides): &(_, Vec<_>)| !sides.is_empty())
        .collect();
    if plan.is_empty() {
        return Err("none of those scenarios runs any of those servers and loads".into());
    }
    for side in plan.iter().flat_map(|(_, sides)| sides) {
        if side.is_nats() {
            tool("nats-server");
        } else {
            binary("lanyard");
        }
        if side.is_on_postgres() {
            tool("postgres");
        }
    }
    Ok(plan)
}

/// The order of the sides turns round after each run, so that drift favours none of them.
fn measure(lab: &mut Lab, scenario: Scenario, sides: &[Side], runs: u32) -> Record {
    let (mut record, mut sides) = (Record::new(lab, runs), sides.to_vec());
    let other_work = OtherWork::start();
    for run in 1..=runs {
        for &side in &sides {
            let started = Instant::now();
            // A runtime for each trial, so that none of its tasks or sockets outlives it.
            let figures = machine::runtime().block_on(scenario.trial(lab, side));
            let took = started.elapsed().as_secs_f64();
            eprintln!(
                "{scenario}, run {run} of {runs}, {} ({took:.0} s)",
                scenario.heading(side, lab.scale)
            );
            for (name, value) in figures {
                eprintln!("{:>12}  {name}", report::number(value));
                record.add(name, side, value);
            }
        }
        sides.reverse();
    }
    record.other_work = other_work.percent();
    record.setting = lab.setting(scenario, &sides);
    record
}

fn write(path: &Path, text: &str) -> Result<(), String> {
    let made = path.parent().map_or(Ok(()), fs::create_dir_all);
    made.and_then(|()| fs::write(path, text)).map_err(|e| format!("{}: {e}", path.display()))
}
