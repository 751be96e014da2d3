//! What the end-to-end tests run on: real `lanyard` processes, real sockets and real databases.
//!
//! ```ignore
//! let hub = Hub::start().await;
//! let web = hub.mint("web-1").await;
//! let mut agent = hub.connect(&web).await;
//! agent.emit("deploy.finished", &json!({"ok": true})).await;
//! assert_eq!(hub.get("P/events").await.items().len(), 1);
//! hub.delete("P/agents/web-1").await.expect(204);
//! agent.expect_bye(CloseCode::REVOKED).await;
//! ```
//!
//! Everything here panics, saying why, when it cannot do what it was asked or [`PATIENCE`] runs
//! out. A failing test prints the logs of its processes.
//!
//! | Variable | Effect |
//! | --- | --- |
//! | `LANYARD_TEST_DATABASE=postgres` | Hubs run on PostgreSQL unless a test chooses a database. |
//! | `LANYARD_TEST_BINARIES=DIR` | Tests the binaries in `DIR` instead of building them. |

mod acks;
mod api;
mod binaries;
mod certificates;
#[cfg(target_os = "linux")]
mod clock;
mod database;
#[cfg(target_os = "linux")]
mod disk;
mod distance;
mod event_stream;
mod fleet;
mod frame;
// Here so that clippy checks the fuzz targets without a build of their own.
#[cfg(fuzzing)]
#[path = "../fuzz/src/lib.rs"]
pub mod fuzz;
mod hub;
mod port;
mod postgres;
#[cfg(target_os = "linux")]
mod preload;
mod process;
mod program;
mod proxy;
mod raw_agent;
mod release;
mod sdk;
mod socket;
mod sweeper;
mod wait;

pub use acks::{is_ack, lose_ack};
pub use api::{Api, Reply, Request};
pub use binaries::{binary, repository, tool};
pub use certificates::Certificates;
#[cfg(target_os = "linux")]
pub use clock::Clock;
pub use database::Database;
#[cfg(target_os = "linux")]
pub use disk::Disk;
pub use distance::Distance;
pub use event_stream::{EventStream, ServerEvent};
pub use fleet::{Minted, text};
pub use frame::Frame;
pub use hub::{Hub, HubBuilder};
pub use port::Port;
pub use postgres::Postgres;
#[cfg(target_os = "linux")]
pub use preload::snapshot_env;
pub use process::{Output, Process};
pub use program::Program;
pub use proxy::{Proxy, Way};
pub use raw_agent::{RawAgent, pack, random, send_only};
pub use release::{Version, released_example, released_file};
pub use sdk::Sdk;
pub use serde_json::{Value, json};
pub use socket::{Incoming, Socket};
pub use sweeper::temp_dir;
pub use wait::{PATIENCE, eventually, eventually_some, within};
