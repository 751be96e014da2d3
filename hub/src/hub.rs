//! A running hub: its parts, and how it starts and stops.

use std::{fmt, sync::Arc, time::Duration};

use tokio::{sync::Semaphore, time::Instant};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    api,
    audit::alarms,
    base::{Lock, Metrics, Result, data_dir},
    capacity::{self, Capacity},
    cluster,
    config::Config,
    fleet::{
        activity::{self, Activity},
        enforcer::{self, Enforcer},
        housekeeping,
        intake::{self, Intake},
        token_lookup::TokenLookup,
    },
    gateway::{self, Gateway},
    keys::{self, Keyring},
    model::{Actor, Signal, project::DEFAULT_SLUG},
    operators,
    projects::{self, NewProject},
    server::Server,
    store::{Store, Tx},
    webhooks,
};

/// How long each last write at shutdown may take. The database may be away.
const LAST_WRITE: Duration = Duration::from_secs(3);

/// One node of a hub. Clones share it. It runs until [`shutdown`](Self::shutdown).
#[derive(Clone)]
pub struct Hub(Arc<Parts>);

struct Parts {
    config: Config,
    store: Store,
    keys: Lock<Arc<Keyring>>,
    metrics: Metrics,
    alarms: alarms::Alarms,
    operators: operators::Operators,
    server: Server,
    gateway: Gateway,
    bearers: TokenLookup,
    intake: Intake,
    activity: Activity,
    enforcer: Arc<Enforcer>,
    waiting_room: Arc<Semaphore>,
    body_room: Semaphore,
    /// Cancelled when shutdown begins.
    draining: CancellationToken,
    /// Cancelled once the agents have left, to end the background jobs.
    stopped: CancellationToken,
    jobs: TaskTracker,
    /// Cancelled when shutdown is complete.
    closed: CancellationToken,
}

impl Hub {
    /// Opens the database, sets it up if it is new, and starts the background jobs on the current
    /// tokio runtime. No port is opened: see [`serve`](Self::serve) and [`router`](Self::router).
    pub async fn open(config: Config) -> Result<Self> {
        config.check()?;
        let operators = operators::Operators::new(&config)?;
        data_dir::create(&config.data_dir)?;
        let metrics = Metrics::new();
        let store = Store::open(&config.database()?, metrics.clone()).await?;

        let mut tx = store.write().await?;
        let keys = keys::open_keyring(&mut tx, &config).await?;
        if tx.project(DEFAULT_SLUG).await?.is_none() {
            set_up(&config, &keys, &mut tx).await?;
        }
        tx.commit().await?;

        let capacity = Capacity::new(&config);
        let enforcer = Arc::new(Enforcer::default());
        let listener = enforcer.clone();
        store.signals().forward_to(Box::new(move |signal| listener.hear(signal)));
        let hub = Self(Arc::new(Parts {
            config,
            store,
            keys: Lock::new(Arc::new(keys)),
            intake: Intake::new(metrics.clone()),
            metrics,
            alarms: alarms::Alarms::default(),
            operators,
            server: Server::new(capacity),
            gateway: Gateway::new(capacity),
            activity: Activity::default(),
            bearers: TokenLookup::default(),
            enforcer,
            waiting_room: Arc::new(Semaphore::new(capacity.waiting)),
            body_room: Semaphore::new(capacity::BODY_BYTES),
            draining: CancellationToken::new(),
            stopped: CancellationToken::new(),
            jobs: TaskTracker::new(),
            closed: CancellationToken::new(),
        }));
        cluster::join(&hub).await?;
        hub.store().refill_reserve();
        hub.spawn(intake::keep_writing(hub.clone()));
        hub.spawn(enforcer::keep_watch(hub.clone()));
        hub.spawn(activity::keep_recording(hub.clone()));
        hub.spawn(housekeeping::keep_tidy(hub.clone()));
        hub.spawn(alarms::keep_recording(hub.clone()));
        hub.spawn(hub.clone().follow_keys());
        hub.spawn(operators::last_use::keep_recording(hub.clone()));
        webhooks::start(&hub, capacity.webhooks);
        Ok(hub)
    }

    /// Every route of the hub, to mount in an application, at the root or nested under a prefix.
    ///
    /// Serve it with `into_make_service_with_connect_info::<SocketAddr>()`. Without that the hub
    /// does not know its callers' addresses, and address allow-lists refuse everyone.
    pub fn router(&self) -> axum::Router {
        api::router(self.clone())
    }

    /// Sends the agents away gradually, stores what they had sent, and closes the database.
    pub async fn shutdown(&self) {
        self.0.draining.cancel();
        cluster::give_notice(self).await;
        gateway::drain(self).await;
        self.0.server.close().await;
        let last_writes = async {
            self.0.intake.emptied().await;
            alarms::flush(self).await;
            activity::flush(self).await;
        };
        let _ = tokio::time::timeout(LAST_WRITE, last_writes).await;
        self.0.stopped.cancel();
        self.0.jobs.close();
        self.0.jobs.wait().await;
        // Failing this, the next start or the other nodes clear up.
        let _ = tokio::time::timeout(LAST_WRITE, cluster::leave(self.store())).await;
        let _ = tokio::time::timeout(LAST_WRITE, self.0.store.close()).await;
        self.0.closed.cancel();
    }

    pub(crate) async fn closed(&self) {
        self.0.closed.cancelled().await;
    }

    pub(crate) fn server(&self) -> &Server {
        &self.0.server
    }

    pub(crate) fn gateway(&self) -> &Gateway {
        &self.0.gateway
    }

    pub(crate) fn bearers(&self) -> &TokenLookup {
        &self.0.bearers
    }

    pub(crate) fn intake(&self) -> &Intake {
        &self.0.intake
    }

    pub(crate) fn activity(&self) -> &Activity {
        &self.0.activity
    }

    pub(crate) fn enforcer(&self) -> &Enforcer {
        &self.0.enforcer
    }

    /// A place for each long poll and event stream.
    pub(crate) fn waiting_room(&self) -> &Arc<Semaphore> {
        &self.0.waiting_room
    }

    /// A permit for each byte of the large request bodies that are being read.
    pub(crate) fn body_room(&self) -> &Semaphore {
        &self.0.body_room
    }

    /// Returns whether `news` came before `deadline` and before shutdown began.
    pub(crate) async fn wait_for(&self, news: impl Future<Output = ()>, deadline: Instant) -> bool {
        if Instant::now() >= deadline {
            return false;
        }
        let in_time = tokio::time::timeout_at(deadline, news);
        matches!(self.0.draining.run_until_cancelled(in_time).await, Some(Ok(())))
    }

    pub(crate) fn config(&self) -> &Config {
        &self.0.config
    }

    pub(crate) fn store(&self) -> &Store {
        &self.0.store
    }

    pub(crate) fn metrics(&self) -> &Metrics {
        &self.0.metrics
    }

    pub(crate) fn alarms(&self) -> &alarms::Alarms {
        &self.0.alarms
    }

    pub(crate) fn operators(&self) -> &operators::Operators {
        &self.0.operators
    }

    pub(crate) fn draining(&self) -> &CancellationToken {
        &self.0.draining
    }

    /// Runs `job` until it ends or the hub has stopped.
    pub(crate) fn spawn(&self, job: impl Future<Output = ()> + Send + 'static) {
        self.0.jobs.spawn(self.0.stopped.clone().run_until_cancelled_owned(job));
    }

    pub(crate) fn keys(&self) -> Arc<Keyring> {
        self.0.keys.lock().clone()
    }

    /// The keys to check or open `stored` with, which another node may have made under a newer one.
    pub(crate) async fn keys_for(&self, stored: &[u8]) -> Result<Arc<Keyring>> {
        if !self.keys().knows(stored) {
            self.reload_keys().await?;
        }
        Ok(self.keys())
    }

    pub(crate) async fn reload_keys(&self) -> Result<()> {
        let stored = self.store().read().await?.server_keys().await?;
        let mut keys = self.0.keys.lock();
        *keys = Arc::new(keys.with(&stored)?);
        Ok(())
    }

    async fn follow_keys(self) {
        loop {
            let changed = self.store().signals().next(Signal::Keys);
            if let Err(error) = self.reload_keys().await {
                tracing::warn!(%error, "cannot reload the server keys");
            }
            changed.await;
        }
    }
}

/// `admin.key` is written before the commit: after a crash in between, the next start sets up again.
async fn set_up(config: &Config, keys: &Keyring, tx: &mut Tx) -> Result<()> {
    let project = NewProject { slug: DEFAULT_SLUG.into(), name: Some("Default".into()) };
    projects::add(keys, tx, &Actor::hub(), project).await?;
    operators::admin_key::issue(config, keys, tx).await
}

impl fmt::Debug for Hub {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hub").field("node", &self.store().node()).finish_non_exhaustive()
    }
}
