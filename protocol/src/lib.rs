//! The `lanyard.v1` wire protocol, for both ends of a connection.
//!
//! Nothing here touches a socket, a clock or a random number generator: callers pass in bytes,
//! the time and entropy, and get bytes and deadlines back.
//!
//! ```
//! use std::time::Instant;
//! use lanyard_protocol::{AgentHandshake, AgentSecret, HubHandshake, Introduction, Message, Welcome};
//!
//! let secret = AgentSecret::from_entropy(&[7; 40]); // use real entropy
//! let now = Instant::now();
//!
//! let (hub, challenge) = HubHandshake::start(&secret, [1; 32]);
//! let agent = AgentHandshake::new(&secret, [2; 32], Introduction::new([3; 16]));
//! let (mut agent, hello) = agent.answer(&challenge, now)?;
//! let (mut hub, _introduction) = hub.accept(&hello, now)?;
//!
//! let welcome = hub.send(&Message::Welcome(Welcome::new("agt_1", 20_000, 1 << 20)), now);
//! assert!(matches!(agent.receive(&welcome, now)?, Some(Message::Welcome(_))));
//! # Ok::<(), lanyard_protocol::Violation>(())
//! ```
#![warn(missing_docs)]

mod additions;
mod catalog;
mod close;
mod commands;
#[cfg(feature = "conformance")]
#[doc(hidden)]
pub mod conformance;
mod credential;
mod events;
mod frame;
mod handshake;
mod keys;
mod kinds;
mod lenient;
mod message;
mod output;
mod session;

pub use additions::Additions;
pub use catalog::{Catalog, CatalogEntry};
pub use close::{CloseCode, Violation};
pub use commands::{Command, CommandRef, CommandResult, Slots};
pub use credential::{
    AgentSecret, AgentToken, ApiKey, Credential, CredentialError, CredentialKind, ENTROPY_BYTES,
    EnrollmentToken, Entropy, kind,
};
pub use events::{Ack, Event, Events, Refused, StreamId};
pub use frame::FRAME_OVERHEAD;
pub use handshake::{AgentHandshake, HubHandshake, Introduction};
pub use keys::rotated_credential;
pub use message::{Bye, Message, Rotate, RotateDeclined, Welcome};
pub use output::{Output, OutputAck, Progress};
pub use session::{Due, Session};

/// The value of `Sec-WebSocket-Protocol`.
pub const SUBPROTOCOL: &str = "lanyard.v1";

/// The heartbeat that a session assumes until `welcome` states one.
pub const DEFAULT_HEARTBEAT_MS: u32 = 20_000;

/// The largest frame that a hub takes unless its `welcome` says otherwise.
pub const DEFAULT_MAX_FRAME_BYTES: u32 = 1 << 20;

/// The largest `hello` that a hub takes. It is small because its sender has proved nothing yet.
pub const MAX_HELLO_BYTES: usize = 16 << 10;

/// The longest event or command name, in bytes.
pub const MAX_NAME_BYTES: usize = 255;

/// Whether `name` can name an event or a command: 1 to [`MAX_NAME_BYTES`] bytes, no control
/// characters.
pub fn is_valid_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.chars().any(char::is_control)
}

#[cfg(test)]
mod tests;
