//! `lanyard serve`, as a process.

use std::{
    ffi::{OsStr, OsString},
    fs,
    net::SocketAddr,
    ops::Deref,
    path::{Path, PathBuf},
    sync::Arc,
};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::{Api, Certificates, Database, Output, Port, Process, Program, Version, temp_dir};

const LISTENING: &str = "Lanyard is listening on ";

/// A running hub. It derefs to the [`Api`] of its owner.
///
/// Dropping it kills it, and fails the test if it ever panicked or logged a credential.
pub struct Hub {
    api: Api,
    key: String,
    process: Process,
    /// The runs before the last restart, kept for their logs.
    earlier: Vec<Process>,
    setup: HubBuilder,
}

impl Hub {
    /// A new hub with the default settings.
    pub async fn start() -> Self {
        Self::builder().start().await
    }

    /// A new hub with these arguments after `serve`.
    pub async fn with(args: &[&str]) -> Self {
        Self::builder().args(args).start().await
    }

    pub fn builder() -> HubBuilder {
        HubBuilder {
            version: Version::Today,
            wrapper: Vec::new(),
            args: Vec::new(),
            env: Vec::new(),
            database: None,
            certificates: None,
            key: None,
            port: Port::reserve(),
            dir: temp_dir(),
        }
    }

    /// Another node with this one's version, database, master key and settings.
    pub fn node(&self) -> HubBuilder {
        let mut node = Self::builder().version(self.setup.version).database(self.database());
        (node.args, node.env) = (self.setup.args.clone(), self.setup.env.clone());
        (node.certificates, node.key) = (self.setup.certificates.clone(), Some(self.key.clone()));
        match fs::read_to_string(self.data_dir().join("master.key")) {
            Ok(key) => node.env("LANYARD_MASTER_KEY", key.trim()),
            Err(_) => node,
        }
    }

    /// The owner's API key.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The authority of a hub with `--tls-auto`, which its [`Api`] trusts.
    pub fn ca_cert(&self) -> String {
        self.setup.ca_cert().expect("the hub has an authority of its own")
    }

    pub fn address(&self) -> SocketAddr {
        self.setup.port.address()
    }

    pub fn data_dir(&self) -> &Path {
        self.setup.data_dir()
    }

    pub fn database(&self) -> Database {
        self.setup.database.clone().expect("chosen at the first start")
    }

    /// The current run.
    pub fn process(&self) -> &Process {
        &self.process
    }

    /// What every run has printed.
    pub fn logs(&self) -> String {
        self.earlier.iter().chain([&self.process]).map(Process::logs).collect()
    }

    /// `lanyard ARGS` as this hub's owner: `hub.cli(&["agents", "list"]).await.ok()`.
    pub fn cli(&self, args: &[&str]) -> Program {
        self.cli_of(Version::Today, args)
    }

    /// The same, with the CLI of `version`.
    pub fn cli_of(&self, version: Version, args: &[&str]) -> Program {
        let ca_cert = self.setup.ca_cert().map(|it| ("LANYARD_CA_CERT", it));
        let program = Program::of(version, "lanyard").args(args).envs(ca_cert);
        program.env("LANYARD_URL", self.url()).env("LANYARD_API_KEY", &self.key)
    }

    /// `kill -9`.
    pub fn kill(&self) {
        self.process.kill();
    }

    /// SIGTERM, and expects a clean exit.
    pub async fn stop(&self) {
        self.process.terminate().await.expect(0);
    }

    /// SIGTERM, without waiting.
    pub fn begin_stop(&self) {
        self.process.signal(Signal::TERM);
    }

    pub fn pause(&self) {
        self.process.pause();
    }

    pub fn resume(&self) {
        self.process.resume();
    }

    /// While it is full, every write of this run to a file fails, those to its log too.
    #[cfg(target_os = "linux")]
    pub fn set_disk_full(&self, full: bool) {
        use rustix::process::{Pid, Resource, Rlimit, prlimit};
        let limit = Rlimit { current: full.then_some(0), maximum: None };
        let pid = Pid::from_raw(self.process.id() as i32);
        prlimit(pid, Resource::Fsize, limit).expect("the hub is running");
    }

    /// Stops the hub if it is running, and starts it on the same port and data.
    pub async fn restart(&mut self) {
        if self.process.is_running() {
            self.stop().await;
        }
        let (process, _) = self.setup.launch().await;
        self.earlier.push(std::mem::replace(&mut self.process, process));
    }

    /// Restarts it as today's version.
    pub async fn upgrade(&mut self) {
        assert_eq!(self.setup.version, Version::Released, "only a released hub can be upgraded");
        self.setup.version = Version::Today;
        self.restart().await;
    }

    /// Sets a variable for the runs to come.
    pub fn set_env(&mut self, name: &str, value: impl AsRef<OsStr>) {
        self.setup.env.push((name.into(), value.as_ref().into()));
    }

    /// Replaces the arguments after `serve` for the runs to come.
    pub fn set_args(&mut self, args: &[&str]) {
        self.setup.args = args.iter().map(OsString::from).collect();
    }

    /// Replaces the database for the runs to come.
    pub fn set_database(&mut self, database: Database) {
        self.setup.database = Some(database);
    }

    /// The command line that starts this hub, for a start that should fail.
    pub fn serve(&self) -> Program {
        self.setup.serve()
    }
}

impl Deref for Hub {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        let logs = self.logs();
        assert!(!logs.contains("panicked at"), "the hub panicked");
        let is_credential =
            |word: &&str| word.len() > 60 && lanyard_protocol::CredentialKind::of(word).is_some();
        let mut words = logs.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        assert_eq!(words.find(is_credential), None, "the hub logged a credential");
    }
}

/// A hub that has its port and data directory, and is yet to start.
pub struct HubBuilder {
    version: Version,
    wrapper: Vec<String>,
    args: Vec<OsString>,
    env: Vec<(String, OsString)>,
    database: Option<Database>,
    certificates: Option<Arc<Certificates>>,
    key: Option<String>,
    port: Port,
    dir: TempDir,
}

impl HubBuilder {
    pub fn version(mut self, version: Version) -> Self {
        self.version = version;
        self
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().to_owned()));
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.env.push((name.into(), value.as_ref().into()));
        self
    }

    /// Runs it through a program that ends by executing its arguments, such as `prlimit`.
    pub fn under(mut self, wrapper: &[&str]) -> Self {
        self.wrapper = wrapper.iter().map(|&word| word.into()).collect();
        self
    }

    /// SQLite, whatever `LANYARD_TEST_DATABASE` says.
    pub fn sqlite(self) -> Self {
        let database = Database::in_data_dir(self.data_dir());
        self.database(database)
    }

    pub fn database(mut self, database: Database) -> Self {
        self.database = Some(database);
        self
    }

    /// Serves HTTPS, which the hub's [`Api`] then trusts.
    pub fn tls(mut self, certificates: Arc<Certificates>) -> Self {
        self.certificates = Some(certificates.clone());
        self.env("LANYARD_TLS_CERT", &certificates.certificate)
            .env("LANYARD_TLS_KEY", &certificates.key)
    }

    /// Allows [`Hub::set_disk_full`].
    pub fn fillable_disk(self) -> Self {
        // A write past the limit then fails, where it would have killed the process.
        self.under(&["sh", "-c", "trap '' XFSZ; exec \"$@\"", "sh"])
    }

    /// The owner's key, for a hub whose database is already set up.
    pub fn key(mut self, key: &str) -> Self {
        self.key = Some(key.into());
        self
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn data_dir(&self) -> &Path {
        self.dir.path()
    }

    pub async fn start(mut self) -> Hub {
        self.choose_database().await;
        let (process, url) = self.launch().await;
        // A node that joins a database which another one set up writes no key.
        let key = self.key.clone().or_else(|| fs::read_to_string(self.admin_key()).ok());
        let key = key.unwrap_or_default().trim().to_owned();
        let mut api = Api::new(&url).with_key(&key);
        if let Some(certificates) = &self.certificates {
            api = api.trusting(certificates);
        } else if let Some(ca_cert) = self.ca_cert() {
            api = api.trusting_ca_cert(&ca_cert);
        }
        Hub { api, key, process, earlier: Vec::new(), setup: self }
    }

    /// Runs a hub that should refuse to start, to its end.
    pub async fn run(mut self) -> Output {
        self.choose_database().await;
        self.serve().await
    }

    fn ca_cert(&self) -> Option<String> {
        let serving = fs::read(self.data_dir().join("serving.json")).ok()?;
        let serving: serde_json::Value = serde_json::from_slice(&serving).ok()?;
        serving["ca_cert"].as_str().map(str::to_owned)
    }

    fn admin_key(&self) -> PathBuf {
        self.data_dir().join("admin.key")
    }

    async fn choose_database(&mut self) {
        if self.database.is_none() {
            self.database = Some(Database::for_hub(self.dir.path()).await);
        }
    }

    /// The basics go in variables, so that a test's own flags win over them.
    fn serve(&self) -> Program {
        let url = self.database.as_ref().and_then(|database| database.url_for(self.data_dir()));
        let program = match self.wrapper.split_first() {
            Some((tool, args)) => {
                Program::tool(tool).args(args).arg(self.version.binary("lanyard"))
            }
            None => Program::of(self.version, "lanyard"),
        };
        program
            .arg("serve")
            .args(&self.args)
            .env("LANYARD_LISTEN", self.address().to_string())
            .env("LANYARD_DATA_DIR", self.data_dir())
            .envs(url.map(|url| ("LANYARD_DATABASE_URL", url)))
            .envs(self.env.iter().cloned())
    }

    async fn launch(&self) -> (Process, String) {
        let process = self.serve().spawn();
        let line = process.line_with(LISTENING).await;
        let url = line.split_once(LISTENING).and_then(|(_, rest)| rest.split(' ').next());
        let url = url.expect("the line has a URL").trim_end_matches('/').to_owned();
        (process, url)
    }
}
