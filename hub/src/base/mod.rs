//! What every floor uses, and what knows nothing of agents or operators.

mod clock;
pub(crate) mod data_dir;
pub(crate) mod error;
pub(crate) mod metrics;
pub(crate) mod network;
pub(crate) mod page;
pub(crate) mod pending;
pub(crate) mod queues;
pub(crate) mod random;
pub(crate) mod shutdown;
pub(crate) mod sync;
pub(crate) mod tasks;
pub(crate) mod text;
pub(crate) mod time;
pub(crate) mod transport;
pub(crate) mod url;

pub(crate) use self::{
    error::Result,
    metrics::Metrics,
    page::Window,
    pending::{PendingConnections, PendingSlot},
    shutdown::Shutdown,
    sync::Lock,
    tasks::Tasks,
    transport::{OverTls, Transport},
    url::{BaseUrl, is_loopback},
};
pub use self::{
    error::{Error, ErrorCode},
    network::Network,
    page::{Cursor, Page},
    time::Timestamp,
};
