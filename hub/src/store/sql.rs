//! Statements that read the same on both databases.
//!
//! Write `?` for each argument. PostgreSQL does not type `length()`, `SUM()` and bare literals as
//! 64-bit integers: `CAST` them `AS BIGINT`. Name a join's tables in the order to go through them.
//! A statement has at most one list, and is not run if that is empty.

use super::{
    connection::Db,
    list::{Form, List},
    row::{Column, Row},
    statement::Statement,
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
    /// With where it goes in the text, and among the other arguments.
    list: Option<(usize, usize, List)>,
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

    /// Appends a table of `rows`, whose columns are `column1`, `column2` and so on. On SQLite one
    /// with blobs may be run as several statements, whose answers are added up.
    pub(super) fn rows<const N: usize>(self, rows: impl IntoIterator<Item = [Value; N]>) -> Self {
        self.list(Form::Rows(N), rows.into_iter().flatten().collect())
    }

    /// Appends the condition of being one of `items`.
    pub(super) fn among(self, items: impl IntoIterator<Item = impl Bind>) -> Self {
        self.list(Form::Among, items.into_iter().map(Bind::value).collect())
    }

    /// Runs it with the transaction's next read or its commit, which fails if this does.
    pub(super) fn defer(self, db: &Db) {
        db.defer(self.statements(db));
    }

    /// Returns how many rows changed.
    pub(super) async fn run(self, db: &Db) -> Result<u64> {
        Ok(db.ask(self.statements(db)).await?.changed)
    }

    pub(super) async fn all<T>(
        self,
        db: &Db,
        mut read: impl FnMut(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let rows = db.ask(self.statements(db)).await?.rows;
        rows.into_iter().map(|mut row| read(&mut row)).collect()
    }

    pub(super) async fn optional<T>(
        self,
        db: &Db,
        read: impl FnMut(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(db, read).await?.into_iter().next())
    }

    /// The one value of a query that always has a row.
    pub(super) async fn scalar<T: Column>(self, db: &Db) -> Result<T> {
        self.optional(db, Row::take).await?.ok_or_else(|| Error::unavailable("a row is missing"))
    }

    fn list(mut self, form: Form, values: Vec<Value>) -> Self {
        self.list = Some((self.text.len(), self.values.len(), List { form, values }));
        self
    }

    fn statements(self, db: &Db) -> Vec<Statement> {
        let Self { text, values, list } = self;
        let Some((text_at, value_at, list)) = list else { return vec![Statement { text, values }] };
        let parts = if db.is_postgres() { list.for_postgres() } else { list.for_sqlite() };
        let whole = |mut part: Statement| {
            part.values.splice(..0, values[..value_at].iter().cloned());
            part.values.extend_from_slice(&values[value_at..]);
            let text = [&text[..text_at], " ", &part.text, &text[text_at..]].concat();
            Statement { text, values: part.values }
        };
        parts.into_iter().map(whole).collect()
    }
}
