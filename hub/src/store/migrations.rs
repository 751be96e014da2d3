//! The schema and its versions.
//!
//! Migrations are written for SQLite, with `INTEGER`, `TEXT` and `BLOB` as the only types, and are
//! respelled for PostgreSQL. Only triggers are written for each. A released migration never
//! changes: append the next one.

use std::{collections::BTreeSet, time::Duration};

use super::{row::Row, sql::sql, transaction::Tx};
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
    &[
        Script::Both(include_str!("schema/4_fleet.sql")),
        Script::Sqlite(include_str!("schema/4_triggers.sqlite.sql")),
        Script::Postgres(include_str!("schema/4_triggers.postgres.sql")),
    ],
    &[
        Script::Both(include_str!("schema/5_fleet.sql")),
        Script::Both(include_str!("schema/5_people.sql")),
    ],
    &[Script::Both(include_str!("schema/6_hub.sql"))],
];

/// The newest that this node knows.
pub(super) const SCHEMA_VERSION: i64 = MIGRATIONS.len() as i64;

enum Script {
    Both(&'static str),
    Sqlite(&'static str),
    Postgres(&'static str),
}

/// Indexing or rewriting a large table takes longer than a running hub would wait.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(3600);
/// How long running nodes are held up by an attempt that cannot get its tables.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);
const BETWEEN_ATTEMPTS: Duration = Duration::from_secs(2);
const ATTEMPTS: u32 = 24;

const VERSIONS: &str =
    "CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY) STRICT";

/// Nodes that start together take turns at this, as at any write. `begin` starts a transaction.
pub(super) async fn migrate(begin: impl AsyncFn() -> Result<Tx>) -> Result<()> {
    for attempt in 0..ATTEMPTS {
        let tx = begin().await?;
        let found = tx.version().await?;
        if found == 0 || !tx.is_postgres() || tx.lock_altered_tables(found).await? {
            return tx.migrate_from(found).await;
        }
        drop(tx);
        if attempt == 0 {
            tracing::warn!("the migration waits until a read of its tables has ended");
        }
        tokio::time::sleep(BETWEEN_ATTEMPTS).await;
    }
    Err(Error::setup(
        "the database cannot be migrated while a long read, such as pg_dump's, holds its tables; \
         nothing was changed, so start this node again when that has ended",
    ))
}

/// The tables that the migrations after `version` keep readers out of.
fn altered_tables(version: usize) -> BTreeSet<String> {
    let mut tables = BTreeSet::new();
    for text in MIGRATIONS[version..].iter().copied().flatten().filter_map(|it| it.text(true)) {
        let alterations = text.split("ALTER TABLE ").skip(1);
        tables.extend(alterations.filter_map(|it| it.split_whitespace().next()).map(String::from));
    }
    tables
}

impl Script {
    /// What to run on this database, if anything.
    fn text(&self, is_postgres: bool) -> Option<String> {
        match (self, is_postgres) {
            (Self::Both(text), true) => Some(respelled(text)),
            (Self::Both(text) | Self::Sqlite(text), false) | (Self::Postgres(text), true) => {
                Some((*text).to_owned())
            }
            _ => None,
        }
    }
}

impl Tx {
    async fn version(&self) -> Result<usize> {
        self.define(&Script::Both(VERSIONS)).await?;
        let found: i64 =
            sql("SELECT COALESCE(MAX(version), 0) FROM schema_versions").scalar(self).await?;
        usize::try_from(found).ok().filter(|found| *found <= MIGRATIONS.len()).ok_or_else(|| {
            Error::setup(format!(
                "the database has format version {found}, and this release knows only up to {}; \
                 run a newer lanyard",
                MIGRATIONS.len()
            ))
        })
    }

    /// Running nodes go on reading, and take tables in any order. So a migration takes all of its
    /// own before it starts, and gives up sooner than PostgreSQL would end a read as deadlocked.
    /// After `false` the transaction is of no more use.
    async fn lock_altered_tables(&self, version: usize) -> Result<bool> {
        let existing = sql("SELECT CAST(relname AS TEXT) FROM pg_class
            WHERE pg_table_is_visible(oid) AND CAST(relname AS TEXT)");
        let tables: Vec<String> =
            existing.among(altered_tables(version)).all(self, Row::take).await?;
        if tables.is_empty() {
            return Ok(true);
        }
        let lock = format!("LOCK TABLE {}", tables.join(", "));
        // This mode hinders no reader, and can wait as long as autovacuum takes to give way.
        self.script(&format!("{lock} IN SHARE UPDATE EXCLUSIVE MODE")).await?;
        let briefly = format!("SET LOCAL statement_timeout = {}", LOCK_PATIENCE.as_millis());
        self.script(&briefly).await?;
        Ok(self.script(&lock).await.is_ok())
    }

    async fn migrate_from(mut self, found: usize) -> Result<()> {
        for (version, scripts) in (1_i64..).zip(MIGRATIONS).skip(found) {
            self.allow(STATEMENT_TIMEOUT);
            for script in *scripts {
                self.define(script).await?;
            }
            sql("INSERT INTO schema_versions (version) VALUES (?)").bind(version).defer(&self);
        }
        self.commit().await
    }

    async fn define(&self, script: &Script) -> Result<()> {
        let Some(text) = script.text(self.is_postgres()) else { return Ok(()) };
        self.script(&text).await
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
