//! PostgreSQL on the servers' core. Unlike the tests' server it keeps its defaults, fsync above all.

use std::{cell::Cell, net::SocketAddr, time::Duration};

use lanyard_tests::{Port, Process, eventually, temp_dir, tool};
use rustix::process::Signal;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;

use crate::machine::ServerCore;

pub struct Postgres {
    process: Process,
    port: Port,
    databases: Cell<usize>,
    _dir: TempDir,
}

impl Postgres {
    pub async fn start(core: ServerCore) -> Self {
        let (dir, port) = (temp_dir(), Port::reserve());
        let run = |name| lanyard_tests::Postgres::unprivileged(name, dir.path());
        let options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale"];
        run("initdb").args(options).arg("data").await.ok();
        let server = run("taskset").args(core.arguments()).arg(tool("postgres"));
        let server =
            server.args(["-D", "data", "-h", "127.0.0.1", "-k", "", "-p", &port.to_string()]);
        let server = Self { process: server.spawn(), port, databases: Cell::new(0), _dir: dir };
        eventually("PostgreSQL to take connections", async || {
            assert!(server.process.is_running(), "PostgreSQL did not start");
            PgConnection::connect(&server.url("postgres")).await.is_ok()
        })
        .await;
        server
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn url(&self, database: &str) -> String {
        url(self.address(), database)
    }

    /// An empty database that outlasts the trials.
    pub async fn create(&self, name: &str) {
        self.administer(&format!("CREATE DATABASE {name}")).await;
    }

    /// Returns the copy's name. The copy before it goes first, and with that the vacuuming and
    /// writing that it would cause during this trial.
    pub async fn copy(&self, template: &str) -> String {
        let number = self.databases.replace(self.databases.get() + 1);
        self.administer(&format!("DROP DATABASE IF EXISTS hub_{number} WITH (FORCE)")).await;
        let name = format!("hub_{}", number + 1);
        self.administer(&format!("CREATE DATABASE {name} TEMPLATE {template}")).await;
        self.administer("CHECKPOINT").await;
        name
    }

    async fn administer(&self, statement: &str) {
        let mut db = PgConnection::connect(&self.url("postgres")).await.expect("PostgreSQL is up");
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut db).await.expect(statement);
    }
}

pub fn url(server: SocketAddr, database: &str) -> String {
    format!("postgres://postgres@{server}/{database}")
}

impl Drop for Postgres {
    /// SIGKILL alone would leak the server's shared memory.
    fn drop(&mut self) {
        self.process.signal(Signal::QUIT);
        for _ in (0..500).take_while(|_| self.process.is_running()) {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
