//! A hub's database, and a way into it behind the hub's back.

use std::{
    env,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, SqliteConnection};
use tokio::sync::OnceCell;

use crate::Postgres;

/// Databases on the shared server whose tests are over.
static DISUSED: Mutex<Vec<String>> = Mutex::new(Vec::new());

#[derive(Clone, Debug)]
pub struct Database(Place);

#[derive(Clone, Debug)]
enum Place {
    Sqlite(PathBuf),
    Postgres { server: SocketAddr, role: String, name: String, _lease: Option<Arc<Lease>> },
}

#[derive(Debug)]
struct Lease(String);

impl Drop for Lease {
    fn drop(&mut self) {
        DISUSED.lock().unwrap().push(std::mem::take(&mut self.0));
    }
}

impl Database {
    /// A new database on the PostgreSQL server that all tests share.
    pub async fn postgres() -> Self {
        static SHARED: OnceCell<Postgres> = OnceCell::const_new();
        let server = SHARED.get_or_init(Postgres::start).await;
        let disused = std::mem::take(&mut *DISUSED.lock().unwrap());
        for name in disused {
            server.administer(&format!("DROP DATABASE {name} WITH (FORCE)")).await;
        }
        let name = server.create_database().await;
        let lease = Some(Arc::new(Lease(name.clone())));
        Self(Place::Postgres {
            server: server.address(),
            role: "postgres".into(),
            name,
            _lease: lease,
        })
    }

    /// What `LANYARD_TEST_DATABASE` asks for.
    pub async fn for_hub(data_dir: &Path) -> Self {
        match env::var("LANYARD_TEST_DATABASE").as_deref() {
            Ok("postgres") => Self::postgres().await,
            Ok("sqlite" | "") | Err(_) => Self::in_data_dir(data_dir),
            Ok(other) => panic!("LANYARD_TEST_DATABASE is `sqlite` or `postgres`, not {other:?}"),
        }
    }

    pub(crate) fn in_data_dir(data_dir: &Path) -> Self {
        Self(Place::Sqlite(data_dir.join("lanyard.db")))
    }

    /// One that exists already.
    pub fn postgres_at(server: SocketAddr, name: &str) -> Self {
        Self(Place::Postgres { server, role: "postgres".into(), name: name.into(), _lease: None })
    }

    /// On its PostgreSQL server.
    pub fn name(&self) -> &str {
        match &self.0 {
            Place::Postgres { name, .. } => name,
            Place::Sqlite(_) => panic!("SQLite has no server"),
        }
    }

    /// Ends every connection to it, so that new ones get its present settings.
    pub async fn disconnect_others(&self) {
        let others = "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
            WHERE datname = current_database() AND pid <> pg_backend_pid()
                AND backend_type = 'client backend'";
        self.execute(others).await;
    }

    pub fn is_postgres(&self) -> bool {
        matches!(self.0, Place::Postgres { .. })
    }

    pub fn url(&self) -> String {
        match &self.0 {
            Place::Sqlite(path) => format!("sqlite://{}", path.display()),
            Place::Postgres { server, role, name, .. } => {
                format!("postgres://{role}@{server}/{name}")
            }
        }
    }

    /// `None` where the hub should find its database by itself.
    pub(crate) fn url_for(&self, data_dir: &Path) -> Option<String> {
        let default = matches!(&self.0, Place::Sqlite(path) if path.parent() == Some(data_dir));
        (!default).then(|| self.url())
    }

    /// Where its PostgreSQL server listens.
    pub fn server(&self) -> SocketAddr {
        match &self.0 {
            Place::Postgres { server, .. } => *server,
            Place::Sqlite(_) => panic!("SQLite has no server"),
        }
    }

    /// The same PostgreSQL database, by way of a pooler or proxy.
    pub fn through(&self, address: SocketAddr) -> Self {
        let mut database = self.clone();
        match &mut database.0 {
            Place::Postgres { server, .. } => *server = address,
            Place::Sqlite(_) => panic!("SQLite has no server"),
        }
        database
    }

    /// The same PostgreSQL database, given to a new role that is no superuser and used as that role.
    pub async fn without_privileges(&self) -> Self {
        let mut database = self.clone();
        let Place::Postgres { role, name, .. } = &mut database.0 else {
            panic!("SQLite has no roles")
        };
        *role = format!("owner_of_{name}");
        self.execute(&format!("CREATE ROLE {role} LOGIN; ALTER DATABASE {name} OWNER TO {role}"))
            .await;
        database
    }

    /// Runs statements, and returns how many rows they changed.
    pub async fn execute(&self, statements: &str) -> u64 {
        let script = sqlx::raw_sql(AssertSqlSafe(statements));
        if self.is_postgres() {
            script.execute(&mut self.open::<PgConnection>().await).await.map(|r| r.rows_affected())
        } else {
            let mut db = self.open::<SqliteConnection>().await;
            script.execute(&mut db).await.map(|r| r.rows_affected())
        }
        .expect(statements)
    }

    /// The one 64-bit integer that `query` selects.
    pub async fn number(&self, query: &str) -> i64 {
        let script = sqlx::raw_sql(AssertSqlSafe(query));
        if self.is_postgres() {
            script.fetch_one(&mut self.open::<PgConnection>().await).await.expect(query).get(0)
        } else {
            script.fetch_one(&mut self.open::<SqliteConnection>().await).await.expect(query).get(0)
        }
    }

    /// All that a thief of the database would have: SQLite's files, or a dump with bytes in hex.
    pub async fn copy(&self) -> Vec<u8> {
        match &self.0 {
            Place::Sqlite(path) => {
                let log = std::fs::read(path.with_extension("db-wal")).unwrap_or_default();
                [std::fs::read(path).expect("the database file"), log].concat()
            }
            Place::Postgres { .. } => {
                crate::Program::tool("pg_dump").arg(self.url()).await.ok().into()
            }
        }
    }

    /// A connection of the test's own, to hold a transaction open with.
    pub async fn open<C: Connection>(&self) -> C {
        C::connect(&self.url()).await.expect("the database takes connections")
    }
}
