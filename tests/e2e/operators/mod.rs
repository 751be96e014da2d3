//! API keys, people, the audit log and the server keys.

mod api_keys;
mod attempts;
mod audit;
#[cfg(target_os = "linux")]
mod audit_retention;
mod authorisation;
mod callers;
mod cast;
mod cli;
mod cluster;
mod credentials_cli;
mod leaks;
mod mail;
mod members;
mod names;
mod reach;
mod resets;
mod routes;
mod second_factor;
mod server_keys;
mod sessions;
mod setup;
mod withdrawal;
