//! The `lanyard` program, as people and scripts use it.

mod agents;
mod batches;
mod catalog;
mod events;
mod hosts;
mod jobs;
mod lists;
mod output;
mod projects;
pub mod pty;
mod reaching;
mod rollouts;
mod secrets;
mod send;
mod serve;
mod terminal;
mod turnover;
mod webhooks;

use lanyard_tests::{Hub, Program};

/// `lanyard LINE` as the hub's owner, for arguments without spaces.
fn run(hub: &Hub, line: &str) -> Program {
    hub.cli(&line.split(' ').collect::<Vec<_>>())
}

/// A table's lines as cells, which at least two spaces part.
fn rows(table: &str) -> Vec<Vec<&str>> {
    table
        .lines()
        .map(|line| line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect())
        .collect()
}

fn variables(env_file: &str) -> Vec<(&str, &str)> {
    env_file.lines().map(|line| line.split_once('=').expect(line)).collect()
}
