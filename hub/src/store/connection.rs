//! A connection to either database. Below this file the dialects differ; above it they do not.

use std::{fmt::Write, time::Duration};

use sqlx::{Arguments, AssertSqlSafe, Encode, Postgres, Sqlite, Type};

use super::{postgres_pool, row::Row, sqlite, value::Value};
use crate::base::{Error, Result};

pub(crate) struct Db {
    /// `None` only while being dropped.
    connection: Option<Connection>,
    in_transaction: bool,
}

pub(super) enum Connection {
    Sqlite(sqlite::Lease),
    Postgres(postgres_pool::Lease),
}

impl Db {
    pub(super) fn new(connection: Connection) -> Self {
        Self { connection: Some(connection), in_transaction: false }
    }

    pub(super) fn is_postgres(&self) -> bool {
        matches!(self.connection, Some(Connection::Postgres(_)))
    }

    /// Lets each further statement take this long on PostgreSQL.
    pub(super) fn allow(&mut self, timeout: Duration) {
        if let Some(Connection::Postgres(lease)) = &mut self.connection {
            lease.timeout = timeout;
        }
    }

    pub(super) async fn begin(mut self, statement: &'static str) -> Result<Self> {
        self.in_transaction = true;
        self.script(statement).await?;
        Ok(self)
    }

    pub(super) async fn commit(&mut self) -> Result<()> {
        self.script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Runs statements that take no arguments.
    pub(super) async fn script(&mut self, text: &str) -> Result<()> {
        let script = sqlx::raw_sql(AssertSqlSafe(text));
        match self.connection()? {
            Connection::Sqlite(db) => _ = db.run(|db| script.execute(db)).await?,
            Connection::Postgres(db) => _ = db.run(|db| script.execute(db)).await?,
        }
        Ok(())
    }

    pub(super) async fn fetch(&mut self, text: String, values: Vec<Value>) -> Result<Vec<Row>> {
        Ok(match self.connection()? {
            Connection::Sqlite(db) => {
                let query = sqlx::query_with(planned_once(&text), arguments::<Sqlite>(values)?);
                db.run(|db| query.fetch_all(db)).await?.into_iter().map(Row::sqlite).collect()
            }
            Connection::Postgres(db) => {
                let query = sqlx::query_with(numbered(&text), arguments::<Postgres>(values)?);
                let rows = db.run(|db| query.persistent(false).fetch_all(db)).await?;
                rows.into_iter().map(Row::postgres).collect()
            }
        })
    }

    /// Returns how many rows changed.
    pub(super) async fn execute(&mut self, text: String, values: Vec<Value>) -> Result<u64> {
        Ok(match self.connection()? {
            Connection::Sqlite(db) => {
                let query = sqlx::query_with(planned_once(&text), arguments::<Sqlite>(values)?);
                db.run(|db| query.execute(db)).await?.rows_affected()
            }
            Connection::Postgres(db) => {
                let query = sqlx::query_with(numbered(&text), arguments::<Postgres>(values)?);
                db.run(|db| query.persistent(false).execute(db)).await?.rows_affected()
            }
        })
    }

    fn connection(&mut self) -> Result<&mut Connection> {
        self.connection.as_mut().ok_or_else(|| Error::unavailable("the connection is closed"))
    }
}

impl Drop for Db {
    /// The pool gets the connection back only once it is out of its transaction.
    fn drop(&mut self) {
        match self.connection.take() {
            Some(Connection::Sqlite(lease)) => lease.release(self.in_transaction),
            Some(Connection::Postgres(lease)) if !self.in_transaction => lease.release(),
            Some(Connection::Postgres(lease)) => {
                if let Ok(runtime) = tokio::runtime::Handle::try_current() {
                    runtime.spawn(lease.roll_back());
                }
            }
            None => {}
        }
    }
}

/// SQLite compiles a statement again for every run if its planner has looked at an argument, as it
/// does at limits and at equalities in joins. A `+` hides the argument and changes nothing else.
fn planned_once(text: &str) -> AssertSqlSafe<String> {
    AssertSqlSafe(text.replace("= ?", "= +?").replace("LIMIT ?", "LIMIT +?"))
}

/// Turns each `?` into `$1`, `$2`… Statements hold no other question marks.
fn numbered(text: &str) -> AssertSqlSafe<String> {
    let mut out = String::with_capacity(text.len() * 2);
    for (index, part) in text.split('?').enumerate() {
        if index > 0 {
            let _ = write!(out, "${index}");
        }
        out.push_str(part);
    }
    AssertSqlSafe(out)
}

fn arguments<D: sqlx::Database>(values: Vec<Value>) -> Result<D::Arguments>
where
    Option<i64>: for<'a> Encode<'a, D> + Type<D>,
    Option<String>: for<'a> Encode<'a, D> + Type<D>,
    Option<Vec<u8>>: for<'a> Encode<'a, D> + Type<D>,
{
    let mut arguments = D::Arguments::default();
    arguments.reserve(values.len(), 0);
    for value in values {
        match value {
            Value::Integer(value) => arguments.add(value),
            Value::Text(value) => arguments.add(value),
            Value::Blob(value) => arguments.add(value),
        }
        .map_err(Error::unavailable)?;
    }
    Ok(arguments)
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            // sqlx would add a line number in PostgreSQL's own source.
            Some(refusal) => Self::unavailable(refusal.message()),
            None => Self::unavailable(error),
        }
    }
}
