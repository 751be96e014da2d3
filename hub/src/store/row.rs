//! Reading a row from either database.

use serde::de::DeserializeOwned;
use sqlx::{Row as _, postgres::PgRow, sqlite::SqliteRow};

use crate::{
    base::{Error, Result, Timestamp},
    model::Key,
};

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

    /// A column that holds the name of a variant.
    pub(super) fn word<T: DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_value(self.take::<String>()?.into()).map_err(Error::unavailable)
    }

    /// A column that holds JSON text. Null reads as the default.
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
