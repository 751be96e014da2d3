//! What it takes to run a hub: webhooks, metrics, backups, certificates and proxies.

mod authority;
mod backup;
mod certificates;
mod manual;
mod metrics;
mod openapi;
pub mod receiver;
mod tutorial;
mod webhooks;
