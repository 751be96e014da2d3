//! For tests/fuzz.

use super::{Location, postgres::Settings};
use crate::base::Result;

/// Where the hub would look for its database.
pub fn database_url(url: &str) -> Result<Vec<String>> {
    Ok(match Location::parse(url)? {
        Location::Sqlite(path) => vec![path.display().to_string()],
        Location::Postgres(url) => Settings::hosts_of(url)?,
    })
}
