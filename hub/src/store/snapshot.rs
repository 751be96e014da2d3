//! A consistent copy of a live SQLite database.

use std::{
    fs::{self, File, TryLockError},
    path::Path,
};

use sqlx::{ConnectOptions, Connection, sqlite::SqliteConnectOptions};

use super::{Store, database::Database};
use crate::base::{Error, ErrorCode, Result, data_dir};

/// A whole database in a file that has no name, so its space is free again once it is dropped.
pub(crate) struct Snapshot {
    pub(crate) file: File,
    pub(crate) bytes: u64,
    /// One at a time, which bounds the disk that snapshots take.
    _turn: File,
}

impl Store {
    /// Everything committed before the call. It only reads, so writers go on meanwhile.
    pub(crate) async fn snapshot(&self) -> Result<Snapshot> {
        let Database::Sqlite(file) = &self.0.database else {
            return Err(Error::conflict("This hub is on PostgreSQL. Back it up with pg_dump."));
        };
        let options = file.reading_options().clone().pragma("query_only", "off");
        // In a task of its own: a caller that hangs up must not leave the copy behind.
        tokio::spawn(take(options)).await.map_err(Error::unavailable)?
    }
}

async fn take(options: SqliteConnectOptions) -> Result<Snapshot> {
    let path = options.get_filename().with_added_extension("snapshot");
    let turn = data_dir::touch(&path.with_added_extension("lock"))?;
    turn.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => {
            Error::conflict("Another backup is being taken. Try again after it.")
        }
        TryLockError::Error(error) => Error::unavailable(error),
    })?;
    let copied = copy(&options, &path).await;
    let _ = fs::remove_file(&path);
    let (file, bytes) = copied.map_err(|error| {
        tracing::warn!(%error, "cannot take a backup");
        let detail = "The hub cannot copy its database. It needs as much free disk again; its log has the cause.";
        Error::new(ErrorCode::Unavailable, detail)
    })?;
    Ok(Snapshot { file, bytes, _turn: turn })
}

async fn copy(options: &SqliteConnectOptions, path: &Path) -> Result<(File, u64)> {
    // SQLite fills an empty file, which so keeps its private mode. A crash may have left a full
    // one.
    data_dir::touch(path)?.set_len(0).map_err(Error::unavailable)?;
    let mut db = options.connect().await?;
    let copied = sqlx::query("VACUUM INTO ?").bind(path.to_string_lossy()).execute(&mut db).await;
    db.close().await?;
    copied?;
    let file = File::open(path).map_err(Error::unavailable)?;
    let bytes = file.metadata().map_err(Error::unavailable)?.len();
    Ok((file, bytes))
}
