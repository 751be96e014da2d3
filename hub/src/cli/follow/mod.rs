//! Showing commands and batches while they run.

pub mod batch;
mod changes;
pub mod command;
mod groups;
mod lines;
mod reader;
mod screen;
mod transcript;
mod watch;

pub use self::{
    reader::{progress, script_output},
    watch::Watch,
};
