//! The `lanyard` program: `serve` runs a hub, and every other command is a client of its HTTP API.

mod agents;
mod allocator;
mod api;
mod arguments;
mod authority;
mod backup;
mod batch;
mod batches;
mod catalog;
mod commands;
mod connection;
mod cut_off;
mod each_agent;
mod enrollment;
mod events;
mod failure;
mod follow;
mod history;
mod interrupt;
mod local;
mod migrate;
mod new_file;
mod operators;
mod options;
mod outcome;
mod output;
mod parse;
mod patience;
mod period;
mod policy;
mod projects;
mod recover;
mod remarks;
mod saved_login;
mod secret;
mod send;
mod serve;
mod status_area;
mod table;
mod terminal;
mod trust;
mod way_in;
mod webhooks;

use std::{path::PathBuf, process::ExitCode};

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand, parser::ValueSource};

use crate::{api::Api, failure::Result, output::Output};

/// A hub for fleets of agents that hold a signed WebSocket to it.
#[derive(Parser)]
#[command(name = "lanyard", version, after_help = failure::EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The hub's own files [default: $XDG_DATA_HOME/lanyard, or ~/.local/share/lanyard]
    #[arg(long, env = "LANYARD_DATA_DIR", global = true, value_name = "DIR")]
    #[arg(help_heading = options::HEADING)]
    data_dir: Option<PathBuf>,
    #[command(flatten)]
    connection: options::Options,
    /// Print JSON, for scripts
    #[arg(long, global = true, help_heading = options::HEADING)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run a hub
    Serve(Box<serve::Settings>),
    /// Mint, inspect, freeze, rotate, revoke and forget agents
    #[command(subcommand)]
    Agents(Box<agents::Command>),
    /// Print the events that agents have sent
    Events(events::Options),
    /// Send a command to one agent or many, and wait for the result
    Send(Box<send::Options>),
    /// Inspect and cancel commands, and print their output
    #[command(subcommand)]
    Commands(commands::Command),
    /// Follow, pause, resume, cancel and retry sends to many agents
    #[command(subcommand)]
    Batches(batches::Command),
    /// List the commands that agents offer, or describe one
    #[command(alias = "catalogue")]
    Catalog(catalog::Options),
    /// Manage the tokens with which machines enrol themselves
    #[command(subcommand, visible_alias = "enrolment-tokens")]
    EnrollmentTokens(enrollment::Command),
    /// Manage projects and their default policies
    #[command(subcommand)]
    Projects(Box<projects::Command>),
    #[command(flatten)]
    Operators(Box<operators::Command>),
    /// Manage webhooks, and see their deliveries
    #[command(subcommand)]
    Webhooks(webhooks::Command),
    /// Save a consistent copy of a running SQLite hub's database
    Backup(backup::Options),
    /// Check that the hub is ready, and count the project's agents
    Status,
    /// Print the certificate of the authority that `serve --tls-auto` made, as PEM
    Authority,
    /// Move a stopped hub's SQLite database to PostgreSQL
    Migrate(migrate::Options),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    if let Err(failure) = operators::prompt::refuse_credential_arguments() {
        return Output::new(false).failure(&failure);
    }
    let matches = grammar().get_matches();
    let mut cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    cli.connection.as_typed = typed_connection(&matches);
    let out = Output::new(cli.json);
    let mut runtime = match cli.command {
        Command::Serve(_) => tokio::runtime::Builder::new_multi_thread(),
        _ => tokio::runtime::Builder::new_current_thread(),
    };
    let outcome = match runtime.enable_all().build() {
        Ok(runtime) => {
            let outcome = runtime.block_on(run(cli, out));
            // A name look-up that hangs must not hold up the exit.
            runtime.shutdown_background();
            outcome
        }
        Err(error) => Err(failure::Failure::new(format!("cannot start: {error}"))),
    };
    outcome.map_or_else(|failure| out.failure(&failure), |()| ExitCode::SUCCESS)
}

async fn run(cli: Cli, out: Output) -> Result {
    let Cli { command, data_dir, connection, .. } = cli;
    let data_dir = data_dir.or_else(local::default_data_dir);
    let api = || Api::new(&connection, data_dir.as_deref());
    match command {
        Command::Serve(settings) => serve::run(*settings, data_dir).await,
        Command::Agents(command) => agents::run(*command, &api()?, out).await,
        Command::Events(options) => events::run(options, &api()?, out).await,
        Command::Send(options) => send::run(*options, &api()?, out).await,
        Command::Commands(command) => commands::run(command, &api()?, out).await,
        Command::Batches(command) => {
            batches::run(command, &api()?, out).await.map_err(|failure| failure.needing("batches"))
        }
        Command::Catalog(options) => catalog::run(options, &api()?, out).await,
        Command::EnrollmentTokens(command) => enrollment::run(command, &api()?, out).await,
        Command::Projects(command) => projects::run(*command, &api()?, out).await,
        Command::Operators(command) => operators::run(*command, &api()?, out).await,
        Command::Webhooks(command) => webhooks::run(command, &api()?, out).await,
        Command::Backup(options) => backup::run(options, &api()?, out).await,
        Command::Status => projects::status(&api()?, out).await,
        Command::Authority => authority::run(&api()?, out).await,
        Command::Migrate(options) => migrate::run(options, data_dir, out).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lanyard", &mut script);
            output::write(&String::from_utf8_lossy(&script))
        }
    }
}

/// The flags of this command line that say where the hub and the project are.
fn typed_connection(matches: &ArgMatches) -> String {
    let typed = |arg: &clap::Arg| {
        let (id, flag) = (arg.get_id().as_str(), arg.get_long().filter(|flag| *flag != "json")?);
        matches.value_source(id).filter(|source| *source == ValueSource::CommandLine)?;
        let value = matches.get_raw(id)?.next()?.to_string_lossy();
        let is_plain = value.chars().all(|c| c.is_alphanumeric() || "_-.:/".contains(c));
        Some(match arg.get_action().takes_values() {
            false => format!(" --{flag}"),
            true if is_plain => format!(" --{flag} {value}"),
            true => format!(" --{flag} '{}'", value.replace('\'', r"'\''")),
        })
    };
    Cli::command().get_arguments().filter_map(typed).collect()
}

fn grammar() -> clap::Command {
    let cli = with_synonyms(Cli::command());
    let for_clients = |arg: &&clap::Arg| arg.is_global_set() && arg.get_id() != "data_dir";
    let hidden: Vec<_> =
        cli.get_arguments().filter(for_clients).map(|a| a.clone().hide(true)).collect();
    let but_json: Vec<_> = hidden.iter().filter(|arg| arg.get_id() != "json").cloned().collect();
    let cli = cli.mut_subcommand("migrate", |migrate| migrate.args(but_json));
    ignore_empty_variables(cli.mut_subcommand("serve", |serve| serve.args(hidden)))
}

/// The words that people try first, from other programs. Revoking has none, since it is for good.
fn with_synonyms(command: clap::Command) -> clap::Command {
    let synonyms: &[&'static str] = match command.get_name() {
        "add" => &["create"],
        "list" => &["ls"],
        "show" => &["get"],
        "edit" => &["update"],
        "remove" => &["rm", "delete"],
        _ => &[],
    };
    command.aliases(synonyms.iter().copied()).mut_subcommands(with_synonyms)
}

/// Templates and env files leave `NAME=` behind for what is not set.
fn ignore_empty_variables(command: clap::Command) -> clap::Command {
    let empty =
        |arg: &clap::Arg| arg.get_env().and_then(std::env::var_os).is_some_and(|v| v.is_empty());
    command
        .mut_args(|arg| if empty(&arg) { arg.env(None) } else { arg })
        .mut_subcommands(ignore_empty_variables)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_grammar_is_consistent() {
        super::grammar().debug_assert();
    }
}
