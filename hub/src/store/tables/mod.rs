//! The statements, a file for each group of tables. Reads are methods of [`Db`](super::Db), and
//! writes are methods of [`Tx`](super::Tx).

mod activity;
pub(crate) mod agents;
mod api_keys;
mod attempts;
mod audit;
pub(crate) mod batch_commands;
pub(crate) mod batches;
mod callers;
mod catalogs;
mod clock;
mod command_queue;
pub(crate) mod commands;
mod credentials;
mod deliveries;
pub(crate) mod ended_commands;
mod enrollment;
pub(crate) mod events;
mod fleet_counts;
pub(crate) mod keys;
mod ledgers;
mod links;
mod matching;
mod members;
mod names;
mod nodes;
mod output;
pub(crate) mod pools;
mod presence;
mod projects;
mod second_factors;
mod sessions;
mod targets;
mod users;
mod webhooks;
