//! The number of a row. It never leaves the hub, except inside a cursor: callers use ids.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    marker::PhantomData,
};

use serde::{Deserialize, Serialize};

use crate::base::Cursor;

/// The key of a `T`. An agent's cannot be passed where a project's is meant.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Key<T>(i64, #[serde(skip)] PhantomData<fn() -> T>);

impl<T> Key<T> {
    /// For a record that is not stored yet. No row has it.
    pub(crate) const UNASSIGNED: Self = Self::new(0);

    pub(crate) const fn new(number: i64) -> Self {
        Self(number, PhantomData)
    }

    pub(crate) fn number(self) -> i64 {
        self.0
    }

    pub(crate) fn next(self) -> Self {
        Self::new(self.0 + 1)
    }

    /// The place just after its row, in a list that is ordered by key.
    pub(crate) fn cursor(self) -> Cursor {
        Cursor(self.0)
    }
}

// Deriving these would require each trait of `T` too.

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Key<T> {}

impl<T> PartialEq for Key<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Key<T> {}

impl<T> PartialOrd for Key<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> Ord for Key<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl<T> Hash for Key<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> fmt::Debug for Key<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
