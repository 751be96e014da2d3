//! Statements that read the same on both databases.
//!
//! Write `?` for each argument. PostgreSQL does not type `length()`, `SUM()` and bare literals as
//! 64-bit integers: `CAST` them `AS BIGINT`.

use super::{
    connection::Db,
    row::{Column, Row},
    value::{Bind, Value},
};
use crate::base::{Error, Result};

/// Starts a statement. `text` is the program's own; whatever comes from outside is bound.
pub(super) fn sql(text: impl Into<String>) -> Sql {
    Sql { text: text.into(), values: Vec::new(), list: None }
}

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
