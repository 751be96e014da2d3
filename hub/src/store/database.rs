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
            Some(("sqlite", rest)) => {
                sqlite_path(rest.strip_prefix("//").unwrap_or(rest)).map(Self::Sqlite)
            }
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(url)),
            _ => Err(Error::setup("the database URL must start with postgres:// or sqlite://")),
        }
    }
}

/// Other programs' URLs often end in `?mode=rwc`. Any other parameter would change how safely the
/// file is written or shared, which the hub must decide.
fn sqlite_path(text: &str) -> Result<PathBuf> {
    let (path, query) = text.split_once('?').unwrap_or((text, ""));
    let refusal = match query {
        _ if path.is_empty() || path == ":memory:" || path.starts_with("file:") => {
            "must name a file, as in sqlite:///var/lib/lanyard/lanyard.db"
        }
        // The first release took all of it for the file's name.
        _ if path != text && Path::new(text).is_file() => return Ok(text.into()),
        "mode=rw" if !Path::new(path).is_file() => "has mode=rw, and its file does not exist",
        "" | "mode=rw" | "mode=rwc" => return Ok(path.into()),
        _ => "takes no parameter but mode=rwc or mode=rw; remove the others",
    };
    Err(Error::setup(format!("the SQLite URL {refusal}")))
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

    pub(super) fn is_read_only(&self) -> bool {
        matches!(self, Self::Postgres(server) if server.is_read_only())
    }

    pub(super) async fn close(&self) {
        match self {
            Self::Sqlite(file) => file.close().await,
            Self::Postgres(server) => server.close().await,
        }
    }
}
