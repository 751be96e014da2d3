//! Where the database is, and the connections to it.

use std::path::{Path, PathBuf};

use super::{connection::Connection, postgres::Postgres, sqlite::Sqlite};
use crate::base::{Error, Result, data_dir};

pub(crate) enum Location<'a> {
    Sqlite(PathBuf),
    /// By its URL, which may hold a password.
    Postgres(&'a str),
}

impl<'a> Location<'a> {
    /// The database that `url` names, or else the one in the data directory.
    pub(crate) fn of(url: Option<&'a str>, data_dir: &Path) -> Result<Self> {
        url.map_or_else(|| Ok(Self::Sqlite(data_dir.join(data_dir::DATABASE))), Self::parse)
    }

    pub(crate) fn parse(url: &'a str) -> Result<Self> {
        match url.split_once(':') {
            Some(("sqlite", path)) => {
                Ok(Self::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
            }
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(url)),
            _ => Err(Error::setup("the database URL must start with postgres:// or sqlite://")),
        }
    }
}

pub(super) enum Database {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

impl Database {
    pub(super) async fn open(location: &Location<'_>, readers: usize) -> Result<Self> {
        match location {
            Location::Sqlite(path) => Sqlite::open(path, readers).await.map(Self::Sqlite),
            Location::Postgres(url) => Postgres::connect(url, readers).await.map(Self::Postgres),
        }
    }

    /// `routine` is for lookups that come again and again, and whose plans suit any values.
    pub(super) async fn reader(&self, routine: bool) -> Result<Connection> {
        match self {
            Self::Sqlite(file) => file.reader().await.map(Connection::Sqlite),
            Self::Postgres(server) => server.reader(routine).await.map(Connection::Postgres),
        }
    }

    /// `shared` lets other nodes that ask the same write meanwhile.
    pub(super) async fn writer(&self, shared: bool) -> Result<Connection> {
        match self {
            Self::Sqlite(file) => file.writer().await.map(Connection::Sqlite),
            Self::Postgres(server) => server.writer(shared).await.map(Connection::Postgres),
        }
    }

    pub(super) fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub(super) async fn close(&self) {
        match self {
            Self::Sqlite(file) => file.close().await,
            Self::Postgres(server) => server.close().await,
        }
    }
}
