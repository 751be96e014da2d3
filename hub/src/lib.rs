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
#![warn(missing_docs)]

mod api;
mod audit;
mod capacity;
mod cluster;
mod config;
mod data_dir;
mod embed;
mod error;
mod fleet;
mod gateway;
mod hub;
mod keys;
mod lobby;
mod metrics;
mod migration;
mod network;
mod operators;
mod page;
mod projects;
mod random;
mod server;
mod signals;
mod store;
mod sync;
mod text;
mod time;
mod webhooks;

pub use config::Config;
pub use embed::Fleet;
pub use error::{Error, ErrorCode};
pub use fleet::{
    agents::{Agent, AgentStatus, MintedAgent, NewAgent},
    commands::{
        Command, CommandState,
        sending::{CommandBatch, NewCommand},
    },
    events::Event,
    labels::Selector,
    payload::Payload,
};
pub use hub::Hub;
pub use keys::MasterKey;
pub use migration::Migration;
pub use network::Network;
pub use page::{Cursor, Page};
pub use server::Tls;
pub use time::Timestamp;
