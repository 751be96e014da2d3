//! Paging through lists by a row's key.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};

/// One part of a list.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct Page<T> {
    /// The rows, in the list's order.
    pub items: Vec<T>,
    /// Where to go on. It is `None` at the end, except for events, which have no end.
    #[schema(value_type = Option<String>, required = true)]
    pub next: Option<Cursor>,
}

impl<T> Page<T> {
    /// `rows` comes from a query limited to [`Window::fetch`].
    pub(crate) fn of(mut rows: Vec<T>, window: Window, place: impl Fn(&T) -> Cursor) -> Self {
        let more = rows.len() > window.limit;
        rows.truncate(window.limit);
        Self { next: rows.last().filter(|_| more).map(place), items: rows }
    }

    pub(crate) fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(change).collect(), next: self.next }
    }
}

/// How many of the rows with these `sizes` make a page that ends once it holds `bytes`.
pub(crate) fn fitting(sizes: impl Iterator<Item = i64>, bytes: i64) -> usize {
    let before = sizes.scan(0, |sum, size| Some(std::mem::replace(sum, *sum + size)));
    before.take_while(|sum| *sum < bytes).count()
}

/// A place in a list. Keep it as text: it stays valid across restarts and migrations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor(pub(crate) i64);

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let digits = text.bytes().all(|byte| byte.is_ascii_digit());
        text.parse().ok().filter(|_| digits).map(Self).ok_or_else(|| {
            Error::invalid("That is not a cursor. Pass the `next` of an earlier answer.")
        })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Cursor {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Cursor {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// Which part of a list is wanted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub(crate) after: Option<Cursor>,
    pub(crate) limit: usize,
}

impl Window {
    const DEFAULT_LIMIT: usize = 100;
    const MAX_LIMIT: usize = 1000;

    pub(crate) fn new(after: Option<Cursor>, limit: Option<usize>) -> Result<Self> {
        match limit.unwrap_or(Self::DEFAULT_LIMIT) {
            limit @ 1..=Self::MAX_LIMIT => Ok(Self { after, limit }),
            _ => Err(Error::invalid(format!("`limit` takes 1 to {}.", Self::MAX_LIMIT))),
        }
    }

    /// For lists that run oldest first: rows have keys above this.
    pub(crate) fn above(self) -> Cursor {
        self.after.unwrap_or_default()
    }

    /// For lists that run newest first: rows have keys below this.
    pub(crate) fn below(self) -> Cursor {
        self.after.unwrap_or(Cursor(i64::MAX))
    }

    /// One row more than the limit, to learn whether the list goes on.
    pub(crate) fn fetch(self) -> i64 {
        self.limit as i64 + 1
    }
}
