//! The statements, a file for each group of tables. Reads are methods of [`Db`](super::Db), and
//! writes are methods of [`Tx`](super::Tx).

mod activity;
mod agents;
mod api_keys;
mod attempts;
mod audit;
mod command_queue;
mod commands;
mod credentials;
mod deliveries;
mod enrollment;
mod events;
pub(crate) mod keys;
mod ledgers;
mod links;
mod members;
mod nodes;
mod presence;
mod projects;
mod sessions;
mod users;
mod webhooks;
