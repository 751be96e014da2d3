//! The Lanyard hub, to run inside an application.
#![warn(missing_docs)]

mod api;
mod audit;
mod config;
mod data_dir;
mod error;
mod fleet;
mod hub;
mod keys;
mod metrics;
mod network;
mod operators;
mod page;
mod projects;
mod random;
mod signals;
mod store;
mod sync;
mod text;
mod time;

pub use config::Config;
pub use error::{Error, ErrorCode};
pub use hub::Hub;
pub use keys::MasterKey;
pub use network::Network;
pub use page::{Cursor, Page};
pub use time::Timestamp;
