//! The schema and its versions.
//!
//! Migrations are written for SQLite, with `INTEGER`, `TEXT` and `BLOB` as the only types, and are
//! respelled for PostgreSQL. A released migration never changes: append the next one.

use std::time::Duration;

use super::{Tx, sql::sql};
use crate::base::{Error, Result};

/// Version N is entry N - 1.
const MIGRATIONS: &[&[&str]] = &[&[
    include_str!("schema/1_hub.sql"),
    include_str!("schema/1_fleet.sql"),
    include_str!("schema/1_operators.sql"),
    include_str!("schema/1_webhooks.sql"),
]];

/// Indexing or rewriting a large table takes longer than a running hub would wait.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(3600);

const VERSIONS: &str =
    "CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY) STRICT";

impl Tx {
    /// Nodes that start together take turns at this, as at any write.
    pub(super) async fn migrate(&mut self) -> Result<()> {
        self.define(VERSIONS).await?;
        let found: i64 =
            sql("SELECT COALESCE(MAX(version), 0) FROM schema_versions").scalar(self).await?;
        if found > MIGRATIONS.len() as i64 {
            return Err(Error::setup(format!(
                "the database has format version {found}, and this release knows only up to {}; \
                 run a newer lanyard",
                MIGRATIONS.len()
            )));
        }
        for (version, scripts) in (1_i64..).zip(MIGRATIONS).filter(|(version, _)| *version > found)
        {
            self.allow(STATEMENT_TIMEOUT);
            for script in *scripts {
                self.define(script).await?;
            }
            sql("INSERT INTO schema_versions (version) VALUES (?)").bind(version).run(self).await?;
        }
        Ok(())
    }

    async fn define(&mut self, script: &str) -> Result<()> {
        if !self.is_postgres() {
            return self.script(script).await;
        }
        let respelled = script
            .replace(" STRICT, WITHOUT ROWID", "")
            .replace(" STRICT", "")
            .replace(" INTEGER", " BIGINT")
            .replace(" BLOB", " BYTEA")
            .replace(" TEXT", " TEXT COLLATE \"C\"");
        self.script(&respelled).await
    }
}
