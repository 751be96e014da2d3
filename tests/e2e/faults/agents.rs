//! The agents' machines: a credential file, a spool, a proxy, and a process that is started again
//! whenever it ends, as a service manager would.

use std::{
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicU32, AtomicUsize, Ordering},
    },
    time::Duration,
};

use lanyard_agent::{Credential, CredentialFile, CredentialProvider};
use lanyard_tests::{Minted, Process, Program, Proxy, Version, temp_dir};
use tempfile::TempDir;
use tokio::time::sleep;

use super::{
    history::{Entry, History, Life, Stop},
    hubs::Hubs,
    in_the_end,
    plan::{AgentFault, Strike},
    workload::Order,
};

/// One machine. When its agent is revoked, a new one moves in.
pub struct Slot {
    pub proxy: Proxy,
    /// Of the SDK in its agent.
    pub version: Version,
    index: usize,
    node: AtomicUsize,
    tenant: Mutex<Tenant>,
    history: Arc<History>,
    history_path: PathBuf,
}

struct Tenant {
    agent: String,
    dir: TempDir,
    running: Option<(Life, Process)>,
    /// How the latest process that ended by itself did so.
    last_stop: Option<Stop>,
}

impl Tenant {
    fn new(agent: &Minted) -> Self {
        let tenant =
            Self { agent: agent.id.clone(), dir: temp_dir(), running: None, last_stop: None };
        tenant.install(agent);
        tenant
    }

    fn credential_file(&self) -> CredentialFile {
        CredentialFile::new(self.dir.path().join("credential"))
    }

    fn install(&self, agent: &Minted) {
        let credential = Credential::new(&agent.token, &agent.secret).expect("a minted credential");
        self.credential_file().save(&credential.into()).expect("a writable credential file");
    }
}

impl Slot {
    pub async fn new(
        index: usize,
        version: Version,
        agent: &Minted,
        hubs: &Hubs,
        history: Arc<History>,
        history_path: &Path,
    ) -> Self {
        let node = index % hubs.nodes.len();
        Self {
            proxy: Proxy::to(hubs.nodes[node].address).await,
            version,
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

    pub fn token(&self) -> String {
        let saved = self.tenant().credential_file().load().expect("a whole credential file");
        saved.current.expose_token().into()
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

    pub async fn strike(&self, fault: AgentFault, strike: Strike) {
        let signal = |signal: fn(&Process)| {
            self.tenant().running.iter().for_each(|(_, process)| signal(process));
        };
        match fault {
            AgentFault::Kill => signal(Process::kill),
            AgentFault::KillTwice => {
                signal(Process::kill);
                self.supervise();
                // While the next process is recovering the spool, or sending it.
                sleep(strike.lasts / 4).await;
                signal(Process::kill);
            }
            AgentFault::Pause => {
                signal(Process::pause);
                sleep(strike.lasts).await;
                signal(Process::resume);
            }
            AgentFault::Restart => self.order(&Order::Stop(strike.seed % 300)),
        }
    }

    fn tenant(&self) -> MutexGuard<'_, Tenant> {
        self.tenant.lock().unwrap()
    }

    fn spawn(&self, tenant: &Tenant) -> (Life, Process) {
        static LIVES: AtomicU32 = AtomicU32::new(0);
        let life = LIVES.fetch_add(1, Ordering::Relaxed);
        self.history.record(Entry::Spawning {
            life,
            agent: tenant.agent.clone(),
            slot: self.index,
        });
        let program = match self.version {
            Version::Released => Program::of(self.version, "fault-test-agent"),
            // Not among `LANYARD_TEST_BINARIES`.
            Version::Today => Program::at(env!("CARGO_BIN_EXE_fault-test-agent")),
        };
        let program = program
            .arg(&self.history_path)
            .arg(life.to_string())
            .arg(tenant.dir.path().join("spool"))
            .env("LANYARD_URL", self.proxy.url())
            .env("LANYARD_CREDENTIAL_FILE", tenant.credential_file().path());
        (life, program.spawn())
    }

    fn reap(&self, tenant: &mut Tenant) {
        let Some((life, process)) = tenant.running.take_if(|(_, it)| !it.is_running()) else {
            return;
        };
        tenant.last_stop = serde_json::from_str(&process.stdout()).ok();
        // The SDK prints nothing, so this is a panic or an error from `main`.
        let complaint = process.stderr();
        if !complaint.is_empty() {
            self.history.record(Entry::Stopped { life, why: Stop::Crashed(complaint) });
        }
    }
}
