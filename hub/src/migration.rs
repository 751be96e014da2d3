//! Moving an installation from SQLite to PostgreSQL.

use std::fmt;

use crate::{
    base::{Error, Metrics, Result},
    config::Config,
    store::{Location, Store, transfer::Table},
};

/// A move of a stopped hub's SQLite database into an empty PostgreSQL one.
///
/// It copies every row as it is, so it needs no master key, and credentials and cursors stay valid.
/// The source is left whole, and the target gets all of it or nothing.
pub struct Migration {
    source: Store,
    target: Store,
    tables: Vec<(Table, u64)>,
}

impl Migration {
    /// Opens the database of `from` and the one at the URL `to`, and counts what is to move. No hub
    /// can start on the source while the result lives.
    pub async fn prepare(from: &Config, to: &str) -> Result<Self> {
        let Ok(to @ Location::Postgres(_)) = Location::parse(to) else {
            return Err(Error::setup("the target's URL must start with postgres://"));
        };
        let Location::Sqlite(path) = from.database()? else {
            return Err(Error::setup("the source's URL must start with sqlite://"));
        };
        if !path.is_file() {
            return Err(Error::setup(format!("there is no database at {}", path.display())));
        }
        let source = Store::open(&Location::Sqlite(path), Metrics::new()).await?;
        let (db, mut tables) = (source.read().await?, Vec::new());
        for table in db.tables().await? {
            let rows = db.count_rows(&table).await?;
            tables.push((table, rows));
        }
        let target = Store::open(&to, Metrics::new()).await?;
        Ok(Self { source, target, tables })
    }

    /// The name of each table, and how many rows it has.
    pub fn tables(&self) -> impl Iterator<Item = (&str, u64)> {
        self.tables.iter().map(|(table, rows)| (&*table.name, *rows))
    }

    /// Copies the tables, and commits if the target then counts as many rows in each.
    /// `progress` is told a table's name and how many more of its rows have been copied.
    pub async fn run(&self, progress: impl FnMut(&str, u64)) -> Result<()> {
        let outcome = self.copy(progress).await;
        self.target.close().await;
        self.source.close().await;
        outcome
    }

    async fn copy(&self, mut progress: impl FnMut(&str, u64)) -> Result<()> {
        let mut tx = self.target.write_chore().await?;
        if !tx.server_keys().await?.is_empty() {
            return Err(Error::setup("the target already holds a hub; give an empty database"));
        }
        for (table, rows) in &self.tables {
            let failed = |cause: &str| {
                Error::setup(format!(
                    "nothing was moved, because of the table {}: {cause}",
                    table.name
                ))
            };
            let copy = async {
                tx.copy_table(&self.source, table, |rows| progress(&table.name, rows)).await?;
                tx.count_rows(table).await
            };
            let arrived = copy.await.map_err(|e| failed(e.cause().unwrap_or(e.detail())))?;
            if arrived != *rows {
                return Err(failed(&format!("it has {rows} rows, and {arrived} arrived")));
            }
        }
        tx.commit().await
    }
}

impl fmt::Debug for Migration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.tables()).finish()
    }
}
