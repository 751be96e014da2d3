//! The schema and its versions.
//!
//! Migrations are written for SQLite, with `INTEGER`, `TEXT` and `BLOB` as the only types, and are
//! respelled for PostgreSQL. Only triggers are written for each. A released migration never
//! changes: append the next one.

use std::time::Duration;

use super::{sql::sql, transaction::Tx};
use crate::base::{Error, Result};

/// Version N is entry N - 1.
const MIGRATIONS: &[&[Script]] = &[
    &[
        Script::Both(include_str!("schema/1_hub.sql")),
        Script::Both(include_str!("schema/1_fleet.sql")),
        Script::Both(include_str!("schema/1_operators.sql")),
        Script::Both(include_str!("schema/1_webhooks.sql")),
    ],
    &[
        Script::Both(include_str!("schema/2_fleet.sql")),
        Script::Sqlite(include_str!("schema/2_triggers.sqlite.sql")),
        Script::Postgres(include_str!("schema/2_triggers.postgres.sql")),
    ],
    &[
        Script::Both(include_str!("schema/3_fleet.sql")),
        Script::Sqlite(include_str!("schema/3_triggers.sqlite.sql")),
        Script::Postgres(include_str!("schema/3_triggers.postgres.sql")),
    ],
];

enum Script {
    Both(&'static str),
    Sqlite(&'static str),
    Postgres(&'static str),
}

/// Indexing or rewriting a large table takes longer than a running hub would wait.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(3600);

const VERSIONS: &str =
    "CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY) STRICT";

impl Tx {
    /// Nodes that start together take turns at this, as at any write.
    pub(super) async fn migrate(&mut self) -> Result<()> {
        self.define(&Script::Both(VERSIONS)).await?;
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
            sql("INSERT INTO schema_versions (version) VALUES (?)").bind(version).defer(self);
        }
        Ok(())
    }

    async fn define(&self, script: &Script) -> Result<()> {
        match (script, self.is_postgres()) {
            (Script::Both(text), true) => self.script(&respelled(text)).await,
            (Script::Both(text) | Script::Sqlite(text), false) | (Script::Postgres(text), true) => {
                self.script(text).await
            }
            _ => Ok(()),
        }
    }
}

fn respelled(script: &str) -> String {
    script
        .replace(" STRICT, WITHOUT ROWID", "")
        .replace(" STRICT", "")
        .replace(" INTEGER", " BIGINT")
        .replace(" BLOB", " BYTEA")
        .replace(" TEXT", " TEXT COLLATE \"C\"")
}
