//! An agent's settings and handlers, before it runs.

mod commands;

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

use lanyard_protocol::{Introduction, MAX_HELLO_BYTES};

use crate::{
    Agent, CredentialProvider, Description, Diagnosis, Endpoint, Error, Failure, Spool, Stage,
    State, WhenFull,
    backoff::Backoff,
    catalog::Announcement,
    commands::{Commands, Handlers},
    credentials::{Keyring, Source},
    doctor,
    driver::{Driver, Reconnector},
    durable::off_thread,
    ledger::Ledger,
    outbox::{MemoryQueue, Outbox, Queue},
    random,
    shutdown::Shutdown,
    state::Status,
    text,
    wait::FOREVER,
};

/// An agent that has its credential and is not running yet.
#[must_use]
pub struct Builder {
    endpoint: Endpoint,
    source: Source,
    handlers: Handlers,
    descriptions: BTreeMap<String, Description>,
    info: BTreeMap<String, String>,
    send_only: bool,
    max_commands: usize,
    buffer_bytes: usize,
    when_full: WhenFull,
    spool: Option<Spool>,
    backoff: Backoff,
    connect_timeout: Duration,
}

impl Agent {
    /// Starts building an agent from a [`Credential`](crate::Credential), a
    /// [`CredentialFile`](crate::CredentialFile), [`TokenFiles`](crate::TokenFiles) or a provider of
    /// your own.
    ///
    /// ```no_run
    /// use lanyard_agent::{Agent, Credential, Endpoint};
    ///
    /// # async fn run(token: &str, secret: &str) -> Result<(), lanyard_agent::Error> {
    /// let hub = Endpoint::new("https://hub.example.com")?;
    /// let agent = Agent::builder(hub, Credential::new(token, secret)?).connect().await?;
    /// # Ok(()) }
    /// ```
    pub fn builder(hub: Endpoint, credential: impl CredentialProvider) -> Builder {
        Builder::new(hub, Source::new(credential))
    }
}

impl Builder {
    pub(crate) fn new(endpoint: Endpoint, source: Source) -> Self {
        let mut info = BTreeMap::from([
            ("sdk".into(), concat!("rust/", env!("CARGO_PKG_VERSION")).into()),
            ("os".into(), std::env::consts::OS.into()),
            ("arch".into(), std::env::consts::ARCH.into()),
        ]);
        info.extend(text::host_name().map(|name| ("host".into(), name)));
        Self {
            endpoint,
            source,
            handlers: Handlers::default(),
            descriptions: BTreeMap::new(),
            info,
            send_only: false,
            max_commands: 16,
            buffer_bytes: 8 << 20,
            when_full: WhenFull::Wait,
            spool: None,
            backoff: Backoff::new(Duration::from_secs(1), Duration::from_secs(20)),
            connect_timeout: Duration::from_secs(30),
        }
    }

    /// How many handlers run at once; 16 by default. Other commands stay queued at the hub.
    pub fn max_concurrent_commands(mut self, count: usize) -> Self {
        self.max_commands = count;
        self
    }

    /// Tells operators something about this agent, beside `host`, `os`, `arch` and `sdk`.
    pub fn info(mut self, key: &str, value: &str) -> Self {
        self.info.insert(key.to_owned(), value.to_owned());
        self
    }

    /// Only reports events: gets no commands, does not count as online, and can run beside the
    /// agent's real connection without displacing it.
    pub fn send_only(mut self) -> Self {
        self.send_only = true;
        self
    }

    /// How many bytes of unacknowledged events to keep in memory when there is no spool; 8 MiB by
    /// default.
    pub fn buffer_bytes(mut self, bytes: usize) -> Self {
        self.buffer_bytes = bytes;
        self
    }

    /// Keeps unacknowledged events and results on disk instead.
    pub fn spool(mut self, spool: Spool) -> Self {
        self.spool = Some(spool);
        self
    }

    /// What happens to an event when the buffer or the spool is full; [`WhenFull::Wait`] by default.
    pub fn when_full(mut self, policy: WhenFull) -> Self {
        self.when_full = policy;
        self
    }

    /// The wait before a retry is random, up to a ceiling that doubles from `first` to `longest`;
    /// 1 and 20 seconds by default. A frozen or displaced agent waits about `longest`.
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.backoff = Backoff::new(first, longest);
        self
    }

    /// How long [`connect`](Self::connect) keeps trying; 30 seconds by default.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.connect_timeout = timeout.min(FOREVER);
        self
    }

    /// Starts the agent and waits until it is online. Fails at once if the hub turns the credential
    /// down, and after [`connect_timeout`](Self::connect_timeout) with the reason that it could not
    /// get through. From then on it reconnects for as long as it takes.
    pub async fn connect(self) -> Result<Agent, Error> {
        let timeout = self.connect_timeout;
        let agent = self.start().await?;
        let Ok(outcome) = tokio::time::timeout(timeout, agent.online()).await else {
            let failure = match agent.state() {
                State::Offline(failure) => failure,
                _ => Failure::new(Stage::Connection, format!("not online after {timeout:?}")),
            };
            // Frees the spool for the caller's next attempt; what it holds stays there.
            let _ = agent.shutdown(Duration::ZERO).await;
            return Err(Error::Unreachable(failure));
        };
        outcome.map(|()| agent)
    }

    /// Starts the agent without waiting for the hub, for a program that must come up during an
    /// outage. Events are queued meanwhile.
    pub async fn start(self) -> Result<Agent, Error> {
        self.endpoint.check()?;
        let introduction = self.introduction()?;
        let catalog = Arc::new(self.catalog()?);
        let credentials = self.source.load().await?;
        let stream = random::bytes()?;
        let (queue, results) = match self.spool {
            Some(spool) => {
                let (events, results) = off_thread(move || spool.open(stream)).await?;
                // A hub takes no results from a connection that gets no commands, so they stay.
                (Box::new(events) as Box<dyn Queue>, (!self.send_only).then_some(results))
            }
            None => (Box::new(MemoryQueue::new(stream, self.buffer_bytes)) as _, None),
        };
        let outbox = Arc::new(Outbox::new(stream, queue, self.when_full));
        let ledger = Arc::new(Ledger::new(results));
        let (status, shutdown) = (Arc::new(Status::new()), Arc::new(Shutdown::default()));
        let handlers = Arc::new(self.handlers);

        let agent = Agent::new(
            outbox.clone(),
            ledger.clone(),
            status.clone(),
            shutdown.clone(),
            catalog.clone(),
            handlers.clone(),
        );
        let commands =
            Commands::new(handlers, self.max_commands, ledger.clone(), shutdown.clone(), &agent);
        let reconnector = Reconnector::new(
            self.endpoint,
            introduction,
            catalog,
            Keyring::new(self.source, credentials),
            self.backoff,
            status.clone(),
            shutdown.clone(),
        );
        Driver { reconnector, commands, outbox, ledger, status, shutdown }.spawn();
        Ok(agent)
    }

    /// Tries each [`Stage`] once, on a connection that displaces nobody.
    pub async fn diagnose(self) -> Result<Diagnosis, Error> {
        self.endpoint.check()?;
        Ok(doctor::diagnose(&self.endpoint, &self.source, self.introduction()?).await)
    }

    fn catalog(&self) -> Result<Announcement, Error> {
        let catalog = Announcement::default();
        if !self.send_only {
            catalog.set(&self.handlers.describe(&self.descriptions)?)?;
        }
        Ok(catalog)
    }

    fn introduction(&self) -> Result<Introduction, Error> {
        let size: usize = self.info.iter().map(|(key, value)| key.len() + value.len() + 6).sum();
        if size > MAX_HELLO_BYTES / 2 {
            return Err(Error::setting("info", "is over 8 KiB in all"));
        }
        let mut introduction = Introduction::new(random::bytes()?);
        introduction.info = self.info.clone();
        introduction.send_only = self.send_only;
        Ok(introduction)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}
