//! Finding the database that the configuration names.

use std::path::PathBuf;

use super::{connection::Db, postgres::Postgres, sqlite::Sqlite};
use crate::{
    base::{Error, Result, data_dir},
    config::Config,
};

pub(super) enum Pools {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

impl Pools {
    pub(super) async fn open(config: &Config) -> Result<Self> {
        match (sqlite_path(config), &config.database_url) {
            (Some(path), _) => Sqlite::open(&path).await.map(Self::Sqlite),
            (None, Some(url)) if is_postgres_url(url) => {
                Postgres::connect(url).await.map(Self::Postgres)
            }
            _ => Err(Error::setup("the database URL must start with postgres:// or sqlite://")),
        }
    }

    pub(super) async fn reader(&self) -> Result<Db> {
        match self {
            Self::Sqlite(file) => file.reader().await,
            Self::Postgres(server) => server.reader().await,
        }
    }

    pub(super) async fn writer(&self) -> Result<Db> {
        match self {
            Self::Sqlite(file) => file.writer().await,
            Self::Postgres(server) => server.writer().await,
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

/// `None` if the configuration names another kind of database.
pub(crate) fn sqlite_path(config: &Config) -> Option<PathBuf> {
    let Some(url) = &config.database_url else {
        return Some(config.data_dir.join(data_dir::DATABASE));
    };
    url.strip_prefix("sqlite:").map(|path| path.strip_prefix("//").unwrap_or(path).into())
}

pub(crate) fn is_postgres_url(url: &str) -> bool {
    matches!(url.split_once(':'), Some(("postgres" | "postgresql", _)))
}
