//! The Lanyard hub, to run inside an application.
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
