//! Today's code, held to the release: to its real programs, and to what it left in `tests/fixtures`.

mod agent;
mod builds;
mod cli;
mod cluster;
mod examples;
mod fixtures;
mod growth;
mod host;
mod stored;

use lanyard_tests::{Api, Version, text};

/// The version that `hub` itself says it is.
async fn version_of(hub: &Api) -> Version {
    Version::of(&text(&hub.get("/openapi.json").await.ok()["info"]["version"]))
}
