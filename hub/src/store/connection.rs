//! A connection to either database. Below this file the dialects differ; above it they do not.

use std::{fmt::Write, time::Duration};

use sqlx::{Arguments, AssertSqlSafe, Encode, Postgres, Sqlite, Type, pool::PoolConnection};

use super::sql::{Row, Value};
use crate::error::{Error, Result};

/// A PostgreSQL server that says nothing for this long counts as away.
const POSTGRES_TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) struct Db {
    /// `None` only while being dropped.
    connection: Option<Connection>,
    in_transaction: bool,
}

pub(super) enum Connection {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PoolConnection<Postgres>),
}

impl Db {
    pub(super) fn new(connection: Connection) -> Self {
        Self { connection: Some(connection), in_transaction: false }
    }

    pub(super) fn is_postgres(&self) -> bool {
        matches!(self.connection, Some(Connection::Postgres(_)))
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
        self.connection()?.script(text).await
    }

    pub(super) async fn fetch(&mut self, text: String, values: Vec<Value>) -> Result<Vec<Row>> {
        Ok(match self.connection()? {
            Connection::Sqlite(db) => {
                let query = sqlx::query_with(AssertSqlSafe(text), arguments::<Sqlite>(values)?);
                query.fetch_all(&mut **db).await?.into_iter().map(Row::sqlite).collect()
            }
            Connection::Postgres(db) => {
                let query = sqlx::query_with(numbered(&text), arguments::<Postgres>(values)?);
                let rows = in_time(query.persistent(false).fetch_all(&mut **db)).await?;
                rows.into_iter().map(Row::postgres).collect()
            }
        })
    }

    /// Returns how many rows changed.
    pub(super) async fn execute(&mut self, text: String, values: Vec<Value>) -> Result<u64> {
        Ok(match self.connection()? {
            Connection::Sqlite(db) => {
                let query = sqlx::query_with(AssertSqlSafe(text), arguments::<Sqlite>(values)?);
                query.execute(&mut **db).await?.rows_affected()
            }
            Connection::Postgres(db) => {
                let query = sqlx::query_with(numbered(&text), arguments::<Postgres>(values)?);
                in_time(query.persistent(false).execute(&mut **db)).await?.rows_affected()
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
        let Some(mut connection) = self.connection.take().filter(|_| self.in_transaction) else {
            return;
        };
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return connection.discard();
        };
        runtime.spawn(async move {
            let rollback =
                tokio::time::timeout(Duration::from_secs(2), connection.script("ROLLBACK"));
            if !matches!(rollback.await, Ok(Ok(()))) {
                connection.discard();
            }
        });
    }
}

impl Connection {
    async fn script(&mut self, text: &str) -> Result<()> {
        let script = sqlx::raw_sql(AssertSqlSafe(text));
        match self {
            Self::Sqlite(db) => _ = script.execute(&mut **db).await?,
            Self::Postgres(db) => _ = in_time(script.execute(&mut **db)).await?,
        }
        Ok(())
    }

    fn discard(self) {
        match self {
            Self::Sqlite(db) => drop(db.detach()),
            Self::Postgres(db) => drop(db.detach()),
        }
    }
}

async fn in_time<T>(query: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(POSTGRES_TIMEOUT, query).await;
    Ok(answer.map_err(|_| Error::unavailable("PostgreSQL did not answer in time"))??)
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
        Self::unavailable(error)
    }
}
