//! What the hub does with agents: their credentials, presence, events and commands.
//!
//! Operators' changes are transactions of their own. Everything that a connection wants written
//! goes through [`intake`], and answers come back through its [`links::Link`].

pub(crate) mod activity;
pub(crate) mod agents;
pub(crate) mod bearers;
pub(crate) mod commands;
pub(crate) mod credentials;
pub(crate) mod cutoff;
pub(crate) mod enrollment;
pub(crate) mod events;
pub(crate) mod housekeeping;
pub(crate) mod intake;
pub(crate) mod labels;
pub(crate) mod links;
pub(crate) mod payload;
pub(crate) mod policy;
pub(crate) mod presence;
pub(crate) mod rotation;
pub(crate) mod standing;
pub(crate) mod usage;
pub(crate) mod warden;
