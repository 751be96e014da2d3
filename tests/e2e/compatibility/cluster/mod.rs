//! Nodes of both versions on one PostgreSQL.

mod mixed;
#[cfg(target_os = "linux")]
mod rolling;

use lanyard_tests::{Database, Hub, Version};

/// The first node of a new cluster. Start all released nodes before any of today's, which may
/// migrate the database.
async fn released_node() -> Hub {
    let hub = Hub::builder().version(Version::Released).database(Database::postgres().await);
    hub.args(["--drain", "200ms"]).start().await
}
