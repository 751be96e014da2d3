//! What the hub does with agents: their credentials, presence, events and commands.

pub(crate) mod policy;
