//! The agents' machines: a disk with a credential file and a spool, a proxy, and a process that is
//! started again whenever it ends, as a service manager would.

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicU32, AtomicUsize, Ordering},
    },
    time::Duration,
};

use lanyard_agent::{Credential, CredentialFile, CredentialProvider};
use lanyard_tests::{
    Disk, Minted, Process, Program, Proxy, Sdk, Version, binary, snapshot_env, temp_dir,
};
use tempfile::TempDir;
use tokio::time::sleep;

use super::{
    history::{Entry, History, Life, Stop},
    hubs::Hubs,
    in_the_end,
    plan::Strike,
    workload::Order,
};

const PROGRAM: &str = "fault-test-agent";

pub fn next_life() -> Life {
    static LIVES: AtomicU32 = AtomicU32::new(0);
    LIVES.fetch_add(1, Ordering::Relaxed)
}

/// Which SDK a machine's agent is written with.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Only this one has a spool, and takes snapshots.
    Rust(Version),
    Python,
    TypeScript,
}

/// One machine. When its agent is revoked, a new one moves in.
pub struct Slot {
    pub proxy: Proxy,
    pub kind: Kind,
    index: usize,
    node: AtomicUsize,
    tenant: Mutex<Tenant>,
    history: Arc<History>,
    history_path: PathBuf,
}

struct Tenant {
    agent: String,
    running: Option<(Life, Process)>,
    dir: TempDir,
    disk: Disk,
    /// How the latest process that ended by itself did so.
    last_stop: Option<Stop>,
}

impl Tenant {
    fn new(agent: &Minted) -> Self {
        let dir = temp_dir();
        fs::create_dir(dir.path().join("etc")).expect("a new directory");
        let disk = Disk::at(dir.path());
        let tenant = Self { agent: agent.id.clone(), dir, disk, running: None, last_stop: None };
        tenant.install(agent);
        tenant
    }

    fn credential_file(&self) -> CredentialFile {
        CredentialFile::new(self.dir.path().join("etc/credential"))
    }

    fn install(&self, agent: &Minted) {
        let credential = Credential::new(&agent.token, &agent.secret).expect("a minted credential");
        self.credential_file().save(&credential.into()).expect("a writable credential file");
        self.disk.sync(&self.dir.path().join("etc"));
    }
}

impl Slot {
    pub async fn new(
        index: usize,
        kind: Kind,
        agent: &Minted,
        hubs: &Hubs,
        history: Arc<History>,
        history_path: &Path,
    ) -> Self {
        let node = index % hubs.nodes.len();
        Self {
            proxy: Proxy::to(hubs.nodes[node].address).await,
            kind,
            index,
            node: node.into(),
            tenant: Mutex::new(Tenant::new(agent)),
            history,
            history_path: history_path.into(),
        }
    }

    pub fn agent(&self) -> String {
        self.tenant().agent.clone()
    }

    /// `None` if the file is damaged, which the agent's next process reports.
    pub fn token(&self) -> Option<String> {
        let saved = self.tenant().credential_file().load().ok()?;
        Some(saved.current.expose_token().into())
    }

    /// The node that its next connection goes to.
    pub fn node(&self) -> usize {
        self.node.load(Ordering::Relaxed)
    }

    pub fn move_to(&self, node: usize, hubs: &Hubs) {
        self.node.store(node, Ordering::Relaxed);
        self.proxy.retarget(hubs.nodes[node].address);
    }

    pub fn install(&self, agent: &Minted) {
        self.tenant().install(agent);
    }

    pub fn order(&self, order: &Order) {
        if let Some((_, process)) = &mut self.tenant().running {
            process.try_write(&format!("{}\n", serde_json::json!(order)));
        }
    }

    /// Notes a process that has ended, and starts the next unless the agent knows it is revoked.
    pub fn supervise(&self) {
        let mut tenant = self.tenant();
        self.reap(&mut tenant);
        if tenant.running.is_none() && tenant.last_stop != Some(Stop::Revoked) {
            tenant.running = Some(self.spawn(&tenant));
        }
    }

    /// Waits for the agent to learn that it is revoked, and puts `next` in its place.
    pub async fn replace(&self, next: &Minted) {
        in_the_end("a revoked agent to stop", async {
            while self.tenant().last_stop != Some(Stop::Revoked) {
                sleep(Duration::from_millis(20)).await;
            }
        })
        .await;
        *self.tenant() = Tenant::new(next);
    }

    /// Returns once a process has delivered everything and shut down. Nothing else may be
    /// supervising.
    pub async fn flush(&self) {
        self.tenant().last_stop = None;
        in_the_end("an agent to deliver what it has", async {
            while self.tenant().last_stop != Some(Stop::Flushed) {
                self.supervise();
                self.order(&Order::Stop(3_600_000));
                while self.tenant().running.is_some() {
                    sleep(Duration::from_millis(20)).await;
                    self.reap(&mut self.tenant());
                }
            }
        })
        .await;
    }

    /// The process that runs now.
    pub fn life(&self) -> Option<Life> {
        self.tenant().running.as_ref().map(|(life, _)| *life)
    }

    /// Gives `order` to the process `asked`, and waits for it to print `answer`. False if it has
    /// ended instead.
    pub async fn ask(&self, asked: Life, order: &Order, answer: &str) -> bool {
        if self.life() != Some(asked) {
            return false;
        }
        self.order(order);
        in_the_end("an agent to obey", async {
            loop {
                match &self.tenant().running {
                    Some((life, _)) if *life != asked => return false,
                    Some((_, process)) if process.stdout().contains(answer) => return true,
                    Some(_) => {}
                    None => return false,
                }
                sleep(Duration::from_millis(5)).await;
            }
        })
        .await
    }

    pub fn signal(&self, signal: fn(&Process)) {
        self.tenant().running.iter().for_each(|(_, process)| signal(process));
    }

    pub fn cut_power(&self, strike: Strike) {
        let tenant = self.tenant();
        tenant.running.iter().for_each(|(_, process)| process.kill());
        tenant.disk.cut_power(strike.luck(), strike.seed);
        self.history.record(Entry::PowerCut { agent: tenant.agent.clone() });
    }

    fn tenant(&self) -> MutexGuard<'_, Tenant> {
        self.tenant.lock().unwrap()
    }

    fn spawn(&self, tenant: &Tenant) -> (Life, Process) {
        let life = next_life();
        self.history.record(Entry::Spawning {
            life,
            agent: tenant.agent.clone(),
            slot: self.index,
            released: self.kind == Kind::Rust(Version::Released),
        });
        let program = match self.kind {
            Kind::Python => Sdk::Python.script("sdks/python/tests/fault_agent.py"),
            Kind::TypeScript => Sdk::Node.script("sdks/typescript/tests/fault-agent.js"),
            Kind::Rust(Version::Released) => Program::of(Version::Released, PROGRAM),
            // Those binaries include this one only when they are a mutant's.
            Kind::Rust(_)
                if env::var_os("LANYARD_TEST_BINARIES").is_some() && binary(PROGRAM).exists() =>
            {
                Program::built(PROGRAM)
            }
            Kind::Rust(_) => Program::at(env!("CARGO_BIN_EXE_fault-test-agent")),
        };
        let program = program
            .arg(&self.history_path)
            .arg(life.to_string())
            .arg(tenant.dir.path().join("spool"))
            .envs(tenant.disk.env())
            .envs(snapshot_env().into_iter().filter(|_| matches!(self.kind, Kind::Rust(_))))
            .env("LANYARD_URL", self.proxy.url())
            .env("LANYARD_CREDENTIAL_FILE", tenant.credential_file().path());
        (life, program.spawn())
    }

    fn reap(&self, tenant: &mut Tenant) {
        let Some((life, process)) = tenant.running.take_if(|(_, it)| !it.is_running()) else {
            return;
        };
        tenant.last_stop =
            process.stdout().lines().last().and_then(|line| serde_json::from_str(line).ok());
        // The SDK prints nothing, so this is a panic or an error from `main`.
        let complaint = process.stderr();
        if !complaint.is_empty() {
            self.history.record(Entry::Stopped { life, why: Stop::Crashed(complaint) });
        }
    }
}
