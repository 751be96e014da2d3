//! The private channel from a program that `run` has started back to the agent. Through it, `emit`
//! and `progress` need no credential.

#[cfg_attr(not(unix), path = "no_socket.rs")]
mod socket;

mod client;
mod server;
mod wire;

pub use self::{
    client::{Client, Tally},
    server::{Channel, Channels},
};

/// Holds the socket's address, a colon and the key.
pub const VARIABLE: &str = "LANYARD_AGENT_CHANNEL";
