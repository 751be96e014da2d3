//! A hub's data directory and database, with the credentials of the agents in it.

use std::{
    fs::{self, File},
    path::Path,
    rc::Rc,
    time::Duration,
};

use lanyard_tests::{Distance, Minted, Program, temp_dir};
use sqlx::{
    AssertSqlSafe, Connection, PgConnection, SqliteConnection, sqlite::SqliteConnectOptions,
};
use tempfile::TempDir;

use crate::postgres::{self, Postgres};

const TEMPLATE: &str = "fleet";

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

    /// The one store on the server that outlasts a trial, to be copied.
    pub async fn template_on_postgres(server: Rc<Postgres>) -> Self {
        server.create(TEMPLATE).await;
        Self { postgres: Some((server, TEMPLATE.into())), ..Self::on_sqlite() }
    }

    /// Moves it from SQLite with `lanyard migrate`.
    pub async fn migrate(self, server: Rc<Postgres>) -> Self {
        let name = server.copy("template1").await;
        let migrate = Program::built("lanyard").args(["migrate", "--to", &server.url(&name)]);
        migrate.arg("--data-dir").arg(self.dir()).await.ok();
        Self { postgres: Some((server, name)), ..self }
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

    /// A relay to its PostgreSQL server, and the database's URL through that.
    pub fn distant_database(&self, round_trip: Duration) -> (Distance, String) {
        let (server, name) = self.postgres.as_ref().expect("the store is on PostgreSQL");
        let relay = Distance::to(server.address(), round_trip);
        let url = postgres::url(relay.address(), name);
        (relay, url)
    }

    pub fn database_process(&self) -> Option<u32> {
        self.postgres.as_ref().map(|(server, _)| server.id())
    }

    /// A way in behind the hub's back.
    pub async fn sqlite(&self) -> SqliteConnection {
        let options = SqliteConnectOptions::new().filename(self.dir().join("lanyard.db"));
        SqliteConnection::connect_with(&options).await.expect("the hub's database opens")
    }

    /// Runs statements behind the hub's back.
    pub async fn execute(&self, statements: &str) {
        let script = sqlx::raw_sql(AssertSqlSafe(statements));
        if let Some(mut db) = self.postgres().await {
            script.execute(&mut db).await.expect("the rows fit the schema");
        } else {
            let mut db = self.sqlite().await;
            script.execute(&mut db).await.expect("the rows fit the schema");
            db.close().await.expect("the database closes");
        }
    }

    /// The one count or key that `query` selects.
    pub async fn number(&self, query: &'static str) -> usize {
        let number: sqlx::Result<i64> = match self.postgres().await {
            Some(mut db) => sqlx::query_scalar(query).fetch_one(&mut db).await,
            None => sqlx::query_scalar(query).fetch_one(&mut self.sqlite().await).await,
        };
        number.expect(query) as usize
    }

    /// Does now what PostgreSQL would do about newly loaded rows during the trial.
    pub async fn settle(&self) {
        if self.postgres.is_some() {
            self.execute("VACUUM ANALYZE").await;
            self.execute("CHECKPOINT").await;
        }
    }

    async fn postgres(&self) -> Option<PgConnection> {
        Some(PgConnection::connect(&self.database_url()?).await.expect("PostgreSQL is up"))
    }
}
