//! A PostgreSQL server of the tests' own.

use std::{
    fs,
    net::SocketAddr,
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
    path::{Path, PathBuf},
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
};

use rustix::process::{Signal, geteuid};
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;

use crate::{Database, Port, Process, Program, eventually, temp_dir};

/// The machine never goes down in a test, so what reached the kernel is as good as on disk.
const SETTINGS: [&str; 7] = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "dynamic_shared_memory_type=mmap",
    "max_connections=500",
    "shared_buffers=64MB",
    "fsync=off",
    "jit=off",
];

/// A private server, for a test that stops it. Others use [`Database::postgres`].
pub struct Postgres {
    process: Process,
    port: Port,
    dir: TempDir,
    settings: Vec<String>,
}

impl Postgres {
    pub async fn start() -> Self {
        Self::start_with(&[], &[]).await
    }

    /// With further `name=value` settings, and these names and texts in its data directory.
    pub async fn start_with(settings: &[&str], files: &[(&str, &str)]) -> Self {
        let (dir, port) = (temp_dir(), Port::reserve());
        let options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale"];
        let initdb = Self::unprivileged("initdb", dir.path()).args(options);
        initdb.args(["--no-sync", "data"]).await.ok();
        files.iter().for_each(|(name, text)| save(&dir.path().join("data"), name, text));
        let settings: Vec<_> =
            SETTINGS.iter().chain(settings).map(|it| format!("--{it}")).collect();
        let server =
            Self { process: Self::spawn(dir.path(), &port, &settings), port, dir, settings };
        server.ready().await;
        server
    }

    /// `tool` in `dir`. PostgreSQL and PgBouncer refuse to run as root, so for root the program
    /// and the directory go to the user `postgres`.
    pub fn unprivileged(tool: &str, dir: &Path) -> Program {
        let program = Program::tool(tool).current_dir(dir);
        if !geteuid().is_root() {
            return program;
        }
        let [uid, gid] = ["-u", "-g"].map(|flag| {
            let id = Command::new("id").args([flag, "postgres"]).output().expect("id runs").stdout;
            String::from_utf8_lossy(&id).trim().parse().expect("the user `postgres` exists")
        });
        chown(dir, Some(uid), Some(gid)).expect("root can give a directory away");
        program.user(uid, gid)
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn data_dir(&self) -> PathBuf {
        self.dir.path().join("data")
    }

    /// Writes a file in its data directory.
    pub fn save(&self, name: &str, text: &str) {
        save(&self.data_dir(), name, text);
    }

    /// A new, empty database.
    pub async fn database(&self) -> Database {
        Database::postgres_at(self.address(), &self.create_database().await)
    }

    /// A fast shutdown: open transactions are rolled back.
    pub async fn stop(&self) {
        self.process.signal(Signal::INT);
        self.process.wait().await;
    }

    /// An immediate shutdown, from which the next start has to recover.
    pub async fn crash(&self) {
        self.process.signal(Signal::QUIT);
        self.process.wait().await;
    }

    /// Stops the server if it is running, and starts it on the same port and data.
    pub async fn restart(&mut self) {
        self.stop().await;
        self.process = Self::spawn(self.dir.path(), &self.port, &self.settings);
        self.ready().await;
    }

    /// Restarts it as a standby: it answers reads, and follows no primary.
    pub async fn demote(&mut self) {
        self.stop().await;
        self.save("standby.signal", "");
        self.restart().await;
    }

    pub async fn promote(&self) {
        self.administer("SELECT pg_promote()").await;
    }

    pub(crate) async fn create_database(&self) -> String {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("hub_{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.administer(&format!("CREATE DATABASE {name}")).await;
        name
    }

    pub(crate) async fn administer(&self, statement: &str) {
        self.maintenance().execute(statement).await;
    }

    fn maintenance(&self) -> Database {
        Database::postgres_at(self.address(), "postgres")
    }

    fn spawn(dir: &Path, port: &Port, settings: &[String]) -> Process {
        let server = Self::unprivileged("postgres", dir).args(["-D", "data", "-p"]);
        server.arg(port.to_string()).args(settings).spawn()
    }

    async fn ready(&self) {
        let url = self.maintenance().url();
        eventually("PostgreSQL to take connections", async || {
            assert!(self.process.is_running(), "PostgreSQL did not start");
            PgConnection::connect(&url).await.is_ok()
        })
        .await;
    }
}

/// The server takes only a key that is private to it.
fn save(dir: &Path, name: &str, text: &str) {
    let (path, owner) = (dir.join(name), dir.metadata().expect("the data directory"));
    fs::write(&path, text).expect("a file in the data directory");
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).expect("its own file");
    chown(&path, Some(owner.uid()), Some(owner.gid())).expect("the server's own user, or root");
}

impl Drop for Postgres {
    /// SIGKILL alone would leak the server's shared memory.
    fn drop(&mut self) {
        self.process.signal(Signal::QUIT);
        for _ in 0..500 {
            if !self.process.is_running() {
                return;
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }
}
