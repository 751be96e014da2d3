//! Keeping a signed connection to the hub.
//!
//! The driver is the agent's one task. It dials ([`handshake`]), serves the connection until that
//! ends ([`connection`]), and decides whether, when and with which credential to dial again.

mod backoff;
mod connection;
mod driver;
mod handshake;
mod in_flight;
mod keyring;
mod socket;
mod wakeup;

pub(crate) use backoff::Backoff;
pub(crate) use driver::Driver;
pub(crate) use handshake::dial;
