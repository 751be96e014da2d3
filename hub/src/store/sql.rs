//! Statements and rows that read the same on both databases.
//!
//! Write `?` for each argument. Columns are 64-bit integers (also for booleans and times), text or
//! blobs. PostgreSQL types `length()`, `SUM()` and bare literals otherwise: `CAST` them `AS BIGINT`.

use serde::{Serialize, de::DeserializeOwned};
use sqlx::{Row as _, postgres::PgRow, sqlite::SqliteRow};

use super::connection::Db;
use crate::{
    base::{Cursor, Error, Result, Timestamp},
    model::Key,
};

/// Starts a statement. `text` is the program's own; whatever comes from outside is bound.
pub(super) fn sql(text: impl Into<String>) -> Sql {
    Sql { text: text.into(), values: Vec::new(), list: None }
}

/// Builds one row for [`Sql::list`], or several arguments for [`Sql::bind_all`].
macro_rules! values {
    ($($value:expr),* $(,)?) => { [$($crate::store::sql::Bind::value($value)),*] };
}
pub(super) use values;

#[must_use]
pub(super) struct Sql {
    text: String,
    values: Vec<Value>,
    list: Option<List>,
}

struct List {
    /// Where the list goes in the text, and among the other arguments.
    at: (usize, usize),
    width: usize,
    values: Vec<Value>,
}

impl Sql {
    pub(super) fn bind(mut self, value: impl Bind) -> Self {
        self.values.push(value.value());
        self
    }

    pub(super) fn bind_all(mut self, values: impl IntoIterator<Item = Value>) -> Self {
        self.values.extend(values);
        self
    }

    pub(super) fn push(mut self, text: &str) -> Self {
        self.text.push(' ');
        self.text.push_str(text);
        self
    }

    /// Appends `text`, which has one `?`, if there is a value for it.
    pub(super) fn filter(self, text: &str, value: Option<impl Bind>) -> Self {
        match value {
            Some(value) => self.push(text).bind(value),
            None => self,
        }
    }

    /// Appends `(?, ?), (?, ?)…`, for `VALUES` or `IN`. A long list is run as several statements
    /// whose results are added up, and an empty one as none.
    pub(super) fn list<const N: usize>(
        mut self,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) -> Self {
        let values = rows.into_iter().flatten().collect();
        self.list = Some(List { at: (self.text.len(), self.values.len()), width: N, values });
        self
    }

    /// Appends `IN (…)`, as [`list`](Self::list) does.
    pub(super) fn among(self, items: impl IntoIterator<Item = impl Bind>) -> Self {
        self.push("IN (").list(items.into_iter().map(|item| [item.value()])).push(")")
    }

    /// Returns how many rows changed.
    pub(super) async fn run(self, db: &mut Db) -> Result<u64> {
        let mut changed = 0;
        for (text, values) in self.statements(db.is_postgres()) {
            changed += db.execute(text, values).await?;
        }
        Ok(changed)
    }

    pub(super) async fn all<T>(
        self,
        db: &mut Db,
        mut read: impl FnMut(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for (text, values) in self.statements(db.is_postgres()) {
            for mut row in db.fetch(text, values).await? {
                items.push(read(&mut row)?);
            }
        }
        Ok(items)
    }

    pub(super) async fn optional<T>(
        self,
        db: &mut Db,
        read: impl FnMut(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(db, read).await?.into_iter().next())
    }

    /// The one value of a query that always has a row.
    pub(super) async fn scalar<T: Column>(self, db: &mut Db) -> Result<T> {
        self.optional(db, Row::take).await?.ok_or_else(|| Error::unavailable("a row is missing"))
    }

    fn statements(self, postgres: bool) -> Vec<(String, Vec<Value>)> {
        let Some(List { at: (text_at, value_at), width, values }) = self.list else {
            return vec![(self.text, self.values)];
        };
        let row = format!("({}),", vec!["?"; width].join(","));
        let (mut left, mut values) = (values.len() / width, values.into_iter());
        let mut statements = Vec::new();
        while left > 0 {
            // PostgreSQL pays per round trip. SQLite pays per distinct text, so it gets few sizes.
            let rows = if postgres { left.min(1024) } else { 1 << left.min(128).ilog2() };
            let (before, after) = self.text.split_at(text_at);
            let text = [before, " ", row.repeat(rows).trim_end_matches(','), after].concat();
            let mut arguments = self.values[..value_at].to_vec();
            arguments.extend(values.by_ref().take(rows * width));
            arguments.extend_from_slice(&self.values[value_at..]);
            statements.push((text, arguments));
            left -= rows;
        }
        statements
    }
}

impl Db {
    /// A key above all in `table`. Writers take turns, so within a transaction it stays free.
    pub(super) async fn next_key(&mut self, table: &'static str) -> Result<i64> {
        sql(format!("SELECT COALESCE(MAX(key), 0) + 1 FROM {table}")).scalar(self).await
    }
}

/// An argument. A null keeps its type because PostgreSQL needs one.
#[derive(Clone)]
pub(super) enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Blob(Option<Vec<u8>>),
}

pub(super) trait Bind: Sized {
    const NULL: Value;
    fn value(self) -> Value;
}

/// Marks a value that is stored as JSON text.
pub(super) struct Json<T>(pub(super) T);

macro_rules! bind {
    ($($type:ty: $variant:ident, |$value:ident| $convert:expr;)*) => {$(
        impl Bind for $type {
            const NULL: Value = Value::$variant(None);
            fn value(self) -> Value {
                let $value = self;
                Value::$variant(Some($convert))
            }
        }
    )*};
}

bind! {
    i64: Integer, |number| number;
    bool: Integer, |flag| flag.into();
    Cursor: Integer, |cursor| cursor.0;
    Timestamp: Integer, |time| time.unix_ms();
    // PostgreSQL cannot hold NUL in text, and one such row must not fail a whole batch.
    String: Text, |text| if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text };
    &str: Text, |text| text.replace('\0', "\u{fffd}");
    &String: Text, |text| text.replace('\0', "\u{fffd}");
    Vec<u8>: Blob, |bytes| bytes;
    &[u8]: Blob, |bytes| bytes.to_vec();
    [u8; 16]: Blob, |bytes| bytes.to_vec();
}

impl<T> Bind for Key<T> {
    const NULL: Value = Value::Integer(None);
    fn value(self) -> Value {
        self.number().value()
    }
}

impl<T: Serialize> Bind for Json<T> {
    const NULL: Value = Value::Text(None);
    fn value(self) -> Value {
        Value::Text(Some(serde_json::to_string(&self.0).expect("stored types have string keys")))
    }
}

impl<T: Bind> Bind for Option<T> {
    const NULL: Value = T::NULL;
    fn value(self) -> Value {
        self.map_or(T::NULL, T::value)
    }
}

/// A row whose columns are taken from left to right.
pub(super) struct Row {
    inner: AnyRow,
    column: usize,
}

enum AnyRow {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl Row {
    pub(super) fn sqlite(row: SqliteRow) -> Self {
        Self { inner: AnyRow::Sqlite(row), column: 0 }
    }

    pub(super) fn postgres(row: PgRow) -> Self {
        Self { inner: AnyRow::Postgres(row), column: 0 }
    }

    pub(super) fn take<T: Column>(&mut self) -> Result<T> {
        let value = T::read(self)?;
        self.column += 1;
        value.ok_or_else(|| Error::unavailable(format!("column {} is null", self.column)))
    }

    /// A column written with [`Json`]. Null reads as the default.
    pub(super) fn json<T: DeserializeOwned + Default>(&mut self) -> Result<T> {
        let text: Option<String> = self.take()?;
        text.map_or(Ok(T::default()), |text| {
            serde_json::from_str(&text).map_err(Error::unavailable)
        })
    }
}

pub(super) trait Column: Sized {
    /// The current column, or `None` if it is null.
    fn read(row: &Row) -> Result<Option<Self>>;
}

macro_rules! column {
    ($($type:ty),*) => {$(
        impl Column for $type {
            fn read(row: &Row) -> Result<Option<Self>> {
                Ok(match &row.inner {
                    // The tables are STRICT, so there is nothing to check.
                    AnyRow::Sqlite(inner) => inner.try_get_unchecked(row.column)?,
                    AnyRow::Postgres(inner) => inner.try_get(row.column)?,
                })
            }
        }
    )*};
}
column!(i64, String, Vec<u8>);

impl Column for bool {
    fn read(row: &Row) -> Result<Option<Self>> {
        Ok(i64::read(row)?.map(|number| number != 0))
    }
}

impl Column for Timestamp {
    fn read(row: &Row) -> Result<Option<Self>> {
        Ok(i64::read(row)?.map(Self::from_unix_ms))
    }
}

impl<T> Column for Key<T> {
    fn read(row: &Row) -> Result<Option<Self>> {
        Ok(i64::read(row)?.map(Self::new))
    }
}

impl<const N: usize> Column for [u8; N] {
    fn read(row: &Row) -> Result<Option<Self>> {
        let sized = Vec::read(row)?.map(Self::try_from).transpose();
        sized.map_err(|_| Error::unavailable("a stored value has the wrong length"))
    }
}

impl<T: Column> Column for Option<T> {
    fn read(row: &Row) -> Result<Option<Self>> {
        T::read(row).map(Some)
    }
}
