//! Copying a SQLite database into PostgreSQL. The tables and columns are those that SQLite says it
//! has, so one that a later version adds moves with the rest.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, SqliteConnection};

use super::{Store, Tx, connection::Db, database::Database, row::Row, sql::sql, value::Value};
use crate::base::{Error, Result};

/// One `INSERT` stops growing at either.
const BATCH_VALUES: usize = 8192;
const BATCH_BYTES: usize = 4 << 20;

/// Counting or committing a whole installation takes longer than anything that a hub does.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(3600);

pub(crate) struct Table {
    pub(crate) name: String,
    /// Each name with its SQLite type.
    columns: Vec<(String, String)>,
}

impl Db {
    /// Of SQLite, in the order of their creation.
    pub(crate) async fn tables(&self) -> Result<Vec<Table>> {
        let names = sql("SELECT name FROM sqlite_schema
            WHERE type = 'table' AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY rowid");
        let mut tables = Vec::new();
        for name in names.all(self, Row::take::<String>).await? {
            let columns = sql("SELECT name, type FROM pragma_table_info(?) ORDER BY cid");
            let columns = columns.bind(&name).all(self, |row| Ok((row.take()?, row.take()?)));
            tables.push(Table { columns: columns.await?, name });
        }
        Ok(tables)
    }

    pub(crate) async fn count_rows(&self, table: &Table) -> Result<u64> {
        let count = sql(format!("SELECT COUNT(*) FROM {}", quoted(&table.name)));
        count.scalar(self).await.map(i64::unsigned_abs)
    }
}

impl Tx {
    /// Replaces the rows of `table` with those of `source`. `copied` is told of each batch.
    pub(crate) async fn copy_table(
        &mut self,
        source: &Store,
        table: &Table,
        mut copied: impl FnMut(u64),
    ) -> Result<()> {
        let Database::Sqlite(file) = &source.0.database else {
            return Err(Error::setup("only a SQLite database can be moved"));
        };
        self.allow(STATEMENT_TIMEOUT);
        let name = quoted(&table.name);
        // A new schema comes with a few rows of its own.
        self.script(&format!(
            "SET LOCAL idle_in_transaction_session_timeout = 0; DELETE FROM {name}"
        ))
        .await?;
        let mut reader = file.reading_options().connect().await?;
        self.insert_all(&mut reader, table, &mut copied).await?;
        reader.close().await?;
        // The planner needs statistics, but is better off with none than with those of no rows.
        self.script(&format!(
            "DO $$ BEGIN IF EXISTS (SELECT FROM {name}) THEN ANALYZE {name}; END IF; END $$"
        ))
        .await
    }

    async fn insert_all(
        &mut self,
        source: &mut SqliteConnection,
        table: &Table,
        copied: &mut impl FnMut(u64),
    ) -> Result<()> {
        let columns: Vec<_> = table.columns.iter().map(|(name, _)| quoted(name)).collect();
        let (name, list) = (quoted(&table.name), columns.join(", "));
        let places = format!("({})", vec!["?"; columns.len()].join(","));
        let select = AssertSqlSafe(format!("SELECT {list} FROM {name}"));
        let mut rows = sqlx::query(select).fetch(source).map_ok(Row::sqlite);
        let mut more = true;
        while more {
            let (mut values, mut bytes) = (Vec::new(), 0);
            while values.len() < BATCH_VALUES && bytes < BATCH_BYTES {
                let Some(mut row) = rows.try_next().await? else {
                    more = false;
                    break;
                };
                for (_, kind) in &table.columns {
                    let (value, size) = take(&mut row, kind)?;
                    values.push(value);
                    bytes += size;
                }
            }
            if !values.is_empty() {
                let places = vec![&*places; values.len() / columns.len()].join(",");
                let insert = format!("INSERT INTO {name} ({list}) VALUES {places}");
                copied(sql(insert).bind_all(values).run(self).await?);
            }
        }
        Ok(())
    }
}

/// The next column, and its size.
fn take(row: &mut Row, kind: &str) -> Result<(Value, usize)> {
    Ok(match kind {
        "INTEGER" => (Value::Integer(row.take()?), 8),
        "TEXT" => {
            let text: Option<String> = row.take()?;
            let size = text.as_ref().map_or(0, String::len);
            (Value::Text(text), size)
        }
        "BLOB" => {
            let blob: Option<Vec<u8>> = row.take()?;
            let size = blob.as_ref().map_or(0, Vec::len);
            (Value::Blob(blob), size)
        }
        other => return Err(Error::setup(format!("it has a column of the type {other}"))),
    })
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}
