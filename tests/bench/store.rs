//! A hub's data directory and database, with the credentials of the agents in it.

use std::{
    fs::{self, File},
    path::Path,
    rc::Rc,
    time::Instant,
};

use lanyard_tests::{Minted, temp_dir};
use sqlx::{
    Connection, PgConnection, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tempfile::TempDir;

use crate::{postgres::Postgres, results::Sample};

const COMMITS: usize = 500;

pub struct Store {
    pub agents: Rc<[Minted]>,
    dir: TempDir,
    postgres: Option<(Rc<Postgres>, String)>,
}

impl Store {
    pub fn on_sqlite() -> Self {
        Self { agents: Rc::default(), dir: temp_dir(), postgres: None }
    }

    pub async fn on_postgres(server: Rc<Postgres>) -> Self {
        let name = server.copy("template1").await;
        Self { postgres: Some((server, name)), ..Self::on_sqlite() }
    }

    /// No hub may be running on it.
    pub async fn copy(&self) -> Self {
        let mut copy = self.for_another_node();
        if let Some((server, name)) = &mut copy.postgres {
            *name = server.copy(name).await;
        }
        copy
    }

    /// A copy of the data directory, on the same PostgreSQL database.
    pub fn for_another_node(&self) -> Self {
        let dir = temp_dir();
        for entry in fs::read_dir(self.dir()).expect("the data directory").flatten() {
            let copy = dir.path().join(entry.file_name());
            fs::copy(entry.path(), &copy).expect("room for a copy of the store");
            // Or the trial's first fsync would pay for the copy.
            File::open(copy).and_then(|file| file.sync_all()).expect("the copy reaches the disk");
        }
        Self { agents: self.agents.clone(), dir, postgres: self.postgres.clone() }
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn database_url(&self) -> Option<String> {
        self.postgres.as_ref().map(|(server, name)| server.url(name))
    }

    pub fn database_process(&self) -> Option<u32> {
        self.postgres.as_ref().map(|(server, _)| server.id())
    }

    /// A way in behind the hub's back.
    pub async fn sqlite(&self) -> SqliteConnection {
        let options = SqliteConnectOptions::new().filename(self.dir().join("lanyard.db"));
        SqliteConnection::connect_with(&options).await.expect("the hub's database opens")
    }

    /// The median milliseconds of a one-row transaction, sent as one statement, that is fsynced.
    pub async fn commit_time(&self) -> f64 {
        if let Some(url) = self.database_url() {
            let mut db = PgConnection::connect(&url).await.expect("PostgreSQL is up");
            return time_commits(async |sql| sqlx::query(sql).execute(&mut db).await.map(drop))
                .await;
        }
        let options = SqliteConnectOptions::new()
            .filename(self.dir().join("commits.db"))
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full);
        let mut db = SqliteConnection::connect_with(&options).await.expect("a new database");
        time_commits(async |sql| sqlx::query(sql).execute(&mut db).await.map(drop)).await
    }
}

async fn time_commits(mut run: impl AsyncFnMut(&'static str) -> sqlx::Result<()>) -> f64 {
    run("CREATE TABLE commits (n INTEGER)").await.expect("a new table");
    let mut times = Sample::default();
    // SQLite's log grows for its first thousand pages, which makes those commits slower.
    for number in 0..1000 + COMMITS {
        let started = Instant::now();
        run("INSERT INTO commits VALUES (1)").await.expect("a commit");
        if number >= 1000 {
            times.add_millis(started.elapsed());
        }
    }
    times.median()
}
