//! What the hub does with agents: their credentials, presence, events and commands.
//!
//! Operators' changes are transactions of their own. Everything that a connection wants written
//! goes through [`intake`], and answers come back through its [`connections::ConnectionHandle`].

pub(crate) mod activity;
pub(crate) mod agents;
pub(crate) mod commands;
pub(crate) mod connections;
pub(crate) mod credentials;
pub(crate) mod cutoff;
pub(crate) mod enforcer;
pub(crate) mod enrollment;
pub(crate) mod events;
pub(crate) mod housekeeping;
pub(crate) mod intake;
pub(crate) mod presence;
pub(crate) mod rotation;
pub(crate) mod token_lookup;
pub(crate) mod usage;
