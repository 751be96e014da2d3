//! The wiring: builds a hub's parts, starts them and stops them. Nothing below this names [`Hub`].

use std::{fmt, net::IpAddr, sync::Arc, time::Duration};

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::{
    api::{self, App, Rooms},
    base::{BaseUrl, Metrics, Result, Shutdown, Tasks, data_dir},
    capacity::{self, Capacity},
    cluster,
    config::Config,
    embed::Fleet,
    fleet::FleetOperations,
    gateway::{Gateway, GatewaySettings},
    journal::{Journal, alarms::Alarms},
    keys::Keys,
    operators::{OperatorSettings, Operators},
    server::{self, Server, Tls},
    store::Store,
    webhooks::Webhooks,
};

/// How long each last write at shutdown may take. The database may be away.
const LAST_WRITE: Duration = Duration::from_secs(3);

/// One node of a hub. Clones share it. It runs until [`shutdown`](Self::shutdown).
#[derive(Clone)]
pub struct Hub(Arc<Parts>);

struct Parts {
    store: Store,
    journal: Journal,
    alarms: Arc<Alarms>,
    app: Arc<App>,
    server: Server,
    base_url: BaseUrl,
    tasks: Tasks,
    drain: Duration,
    /// Cancelled when shutdown is complete.
    closed: CancellationToken,
}

impl Hub {
    /// Opens the database, sets it up if it is new, and starts the background jobs on the current
    /// tokio runtime. No port is opened: see [`serve`](Self::serve) and [`router`](Self::router).
    pub async fn open(config: Config) -> Result<Self> {
        config.check()?;
        let base_url = BaseUrl::new(config.public_url.clone());
        let settings = OperatorSettings {
            data_dir: config.data_dir.clone(),
            master_key: config.master_key_source(),
            base_url: base_url.clone(),
            mailer: config.mailer()?,
            open_signup: config.open_signup,
            sessions: config.session_lifetimes(),
            audit_retention: config.audit_retention,
        };
        data_dir::create(&config.data_dir)?;
        let (metrics, shutdown, tasks) = (Metrics::new(), Shutdown::default(), Tasks::default());
        let store = Store::open(&config.database()?, metrics.clone()).await?;

        // In one transaction, so that a new database gets its keys and its first project or
        // neither.
        let mut tx = store.write_chore().await?;
        if let Some(last) = tx.last_seen_time().await? {
            last.resume_clock();
        }
        let keys = Keys::open(store.clone(), &mut tx, &settings.master_key).await?;
        let (journal, alarms) = (Journal::new(keys.clone()), Arc::new(Alarms::default()));
        let operators = Operators::new(settings, &store, &keys, &journal, &alarms, &tasks);
        operators.set_up_if_new(&mut tx).await?;
        tx.commit().await?;

        let capacity = Capacity::new(config.max_connections);
        let settings = config.fleet_settings();
        let fleet =
            FleetOperations::new(settings, &store, &keys, &journal, &alarms, &metrics, &shutdown);
        let webhooks =
            Webhooks::new(&config.webhook_allowed_targets, &store, &keys, &journal, &metrics);
        let settings = GatewaySettings {
            heartbeat: config.heartbeat,
            max_frame_bytes: config.max_frame_bytes,
            max_connections: capacity.agents,
            max_handshakes: config.max_handshakes,
            drain: config.drain,
            clustered: store.is_shared(),
        };
        let gateway = Gateway::new(settings, &fleet, &alarms, &metrics, &shutdown);

        cluster::join(&store, &tasks).await?;
        store.refill_reserve();
        tasks.spawn(store.clone().keep_checkpointing());
        tasks.spawn(keys.keep_reloading());
        tasks.spawn(alarms.clone().keep_recording(store.clone(), journal.clone()));
        fleet.start(&store, &tasks);
        operators.start(&tasks);
        webhooks.start(&store, &tasks, capacity.webhooks);

        let app = App {
            fleet: Arc::new(fleet),
            operators,
            webhooks,
            gateway,
            metrics,
            shutdown,
            public_url: config.public_url,
            trusted_proxies: config.trusted_proxies,
            rooms: Rooms::new(
                capacity.requests,
                capacity.cutoffs,
                capacity.waiting,
                capacity::BODY_BYTES,
            ),
        };
        Ok(Self(Arc::new(Parts {
            store,
            journal,
            alarms,
            app: Arc::new(app),
            server: Server::new(capacity.http),
            base_url,
            tasks,
            drain: config.drain,
            closed: CancellationToken::new(),
        })))
    }

    /// Serves agents, API and console on `listener`, over TLS if there is a `tls`. The future
    /// completes when [`shutdown`](Self::shutdown) has.
    pub fn serve(
        &self,
        listener: TcpListener,
        tls: Option<Tls>,
    ) -> impl Future<Output = ()> + Send + use<> {
        if let Ok(address) = listener.local_addr() {
            self.0.base_url.listening_on(address, tls.is_some());
        }
        server::tune(&listener);
        let hub = self.clone();
        async move {
            hub.0.server.serve(listener, tls, hub.router()).await;
            hub.0.closed.cancelled().await;
        }
    }

    /// A certificate from the hub's own authority, for a listener on `address`. It names the public
    /// URL's host, that address and loopback, and is renewed while the hub serves it. The first call
    /// on a database makes the authority, which all nodes then share.
    pub async fn auto_tls(&self, address: IpAddr) -> Result<Tls> {
        let App { operators, public_url, .. } = &*self.0.app;
        Tls::issued_by(operators.auto_tls.issuer(public_url.as_deref(), address).await?)
    }

    /// After [`auto_tls`](Self::auto_tls), the authority's certificate as agents take it in
    /// `LANYARD_CA_CERT`.
    pub fn ca_cert(&self) -> Option<String> {
        self.0.app.operators.auto_tls.ca_cert()
    }

    /// Makes a new authority if `ca_cert` is still the hub's, and returns whether it did. This is for
    /// when its key may have been stolen. Call it before [`auto_tls`](Self::auto_tls), and restart
    /// the other nodes. Every agent then needs the new [`ca_cert`](Self::ca_cert). It is audited.
    pub async fn replace_authority(&self, ca_cert: &str) -> Result<bool> {
        self.0.app.operators.auto_tls.replace(ca_cert).await
    }

    /// Every route of the hub, to mount in an application, at the root or nested under a prefix.
    ///
    /// Serve it with `into_make_service_with_connect_info::<SocketAddr>()`. Without that the hub
    /// does not know its callers' addresses, and address allow-lists refuse everyone.
    pub fn router(&self) -> axum::Router {
        api::router(self.0.app.clone())
    }

    /// Where agents and people reach the hub, without a trailing slash: the configured public URL,
    /// or else the address first given to [`serve`](Self::serve).
    pub fn base_url(&self) -> String {
        self.0.base_url.as_str().to_owned()
    }

    /// The project with this slug. Every hub has `default`.
    pub async fn fleet(&self, slug: &str) -> Result<Fleet> {
        let App { fleet, operators, .. } = &*self.0.app;
        Fleet::open(fleet.clone(), operators.projects.clone(), slug).await
    }

    /// A new one-time link that creates the hub's owner, or `None` once there is one. It is a
    /// credential: show it to whoever started the hub, and do not log it.
    pub async fn setup_link(&self) -> Result<Option<String>> {
        let link = self.0.app.operators.setup.link_for_hub().await?;
        Ok(link.map(|link| link.expose().to_owned()))
    }

    /// Writes a new owner key to `admin.key` in the data directory, unless the one there still
    /// works, and returns whether it did. This lets the hub's operator back in after every owner's
    /// key and password is lost. It is audited.
    pub async fn recover_admin_key(&self) -> Result<bool> {
        self.0.app.operators.admin_key.recover().await
    }

    /// Sends the agents away gradually, stores what they had sent, and closes the database.
    pub async fn shutdown(&self) {
        let Parts { store, journal, alarms, app, server, tasks, drain, closed, .. } = &*self.0;
        app.shutdown.begin();
        cluster::give_notice(store, *drain).await;
        app.gateway.drain().await;
        server.close().await;
        let last_writes = async {
            app.fleet.intake.close().await;
            alarms.flush(store, journal).await;
            app.fleet.activity.flush().await;
        };
        let _ = tokio::time::timeout(LAST_WRITE, last_writes).await;
        tasks.stop().await;
        // Failing this, the next start or the other nodes clear up.
        let _ = tokio::time::timeout(LAST_WRITE, cluster::leave(store)).await;
        let _ = tokio::time::timeout(LAST_WRITE, store.close()).await;
        closed.cancel();
    }
}

impl fmt::Debug for Hub {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hub").field("node", &self.0.store.node()).finish_non_exhaustive()
    }
}
