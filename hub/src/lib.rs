//! The Lanyard hub, to run inside an application.
//!
//! [`Hub::open`] starts it. [`Hub::serve`] gives it a port of its own, and [`Hub::router`] mounts it
//! in an axum application instead. A [`Fleet`] reads events and sends commands without HTTP.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use lanyard_hub::{Config, Cursor, Hub, NewCommand};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let hub = Hub::open(Config::new("data")).await?;
//! tokio::spawn(hub.serve(tokio::net::TcpListener::bind("127.0.0.1:7420").await?, None));
//!
//! let fleet = hub.fleet("default").await?;
//! for event in fleet.events(Cursor::default(), Duration::from_secs(60)).await? {
//!     let ping = NewCommand::new("ping", &())?;
//!     let command = fleet.send(&event.agent_id, ping, Duration::from_secs(5)).await?;
//!     println!("{:?}", command.result);
//! }
//! hub.shutdown().await;
//! # Ok(()) }
//! ```
//!
//! The default feature `program` brings what only the `lanyard` program needs, such as its argument
//! parser and its allocator. The default feature `mcp` brings the route for AI assistants. An
//! application leaves both out with `default-features = false`.
#![warn(missing_docs)]

// The floors, from the top down. A module imports only from those below it.

// Wiring, and the library's own types.
mod hub;

mod embed;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod migration;

mod capacity;
mod config;

// The ways in: the listener, HTTP, and agents' sockets.
mod server;

mod api;

mod gateway;

// What the hub does.
mod cluster;
mod webhooks;

mod fleet;
mod operators;

// What a change records and announces, and the keys that protect it.
mod journal;

mod keys;

// All SQL.
mod store;

// Records and their rules.
mod model;

// Time, errors, paging, addresses and transport.
mod base;

pub use base::{Cursor, Error, ErrorCode, Network, Page, Timestamp};
pub use config::Config;
pub use embed::Fleet;
pub use fleet::{
    agents::{MintedAgent, NewAgent},
    batches::{
        audience::NewBatch,
        sending::{CommandBatch, DryRun},
    },
    commands::{new::NewCommand, output::OutputPage},
};
pub use hub::Hub;
pub use keys::MasterKey;
pub use migration::Migration;
pub use model::{
    Agent, AgentStatus, AtOnce, Batch, BatchCounts, BatchState, CatalogEntry, Command,
    CommandState, Event, OutputPiece, OutputStream, Payload, Progress, Rollout, Selector, Target,
};
pub use server::Tls;
