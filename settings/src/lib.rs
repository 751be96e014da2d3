//! How Lanyard's hub, CLI and SDK read URLs, proxies, certificates and keys, so that a setting
//! which works for one works for all. It opens no socket.
//!
//! This crate serves the other Lanyard crates, and its interface may change in any release.
#![warn(missing_docs)]

pub mod certificates;
pub mod env_file;
pub mod json;
mod proxy;
pub mod text;
pub mod text_file;
pub mod trust;
mod url;

pub use proxy::{BadProxy, Proxy};
pub use url::Url;
