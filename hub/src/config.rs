//! A hub's settings.

use std::{fmt, ops::RangeInclusive, path::PathBuf, time::Duration};

use crate::{
    base::{Error, Network, Result},
    fleet::{FleetSettings, retention::Retention},
    keys::{KeyFile, MasterKey, MasterKeySource},
    model::session::SessionLifetimes,
    operators::mail::Mailer,
    store::Location,
};

const DAY: Duration = Duration::from_secs(86_400);

/// How a [`Hub`](crate::Hub) runs. Start from [`Config::new`] and set the fields that differ.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// Holds the SQLite database, `master.key` and `admin.key`. Created if it is missing.
    pub data_dir: PathBuf,
    /// `postgres://…` or `sqlite://PATH`, in place of the database in the data directory.
    pub database_url: Option<String>,
    /// Replaces the data directory's `master.key`.
    pub master_key: Option<MasterKey>,
    /// The base URL under which agents and people reach the hub, for links and instructions.
    pub public_url: Option<String>,
    /// `X-Forwarded-For`, `X-Forwarded-Proto` and `Forwarded` are believed from these addresses only.
    pub trusted_proxies: Vec<Network>,
    /// Lets anybody create an account, with a project of their own.
    pub open_signup: bool,
    /// The server that mails invitations and resets: `smtps://user:password@host`,
    /// `smtp://user:password@host:587` with STARTTLS or, in plain text, `smtp://host:25`.
    pub smtp_url: Option<String>,
    /// The sender of those mails.
    pub mail_from: Option<String>,
    /// How long a new login lasts.
    pub session_lifetime: Duration,
    /// A new login with a cookie also ends after this long without a request.
    pub session_idle_timeout: Duration,
    /// Audit entries older than this are deleted. With `None`, all are kept.
    pub audit_retention: Option<Duration>,
    /// Loopback, private and link-local addresses that webhooks may point to nevertheless.
    pub webhook_allowed_targets: Vec<Network>,
    /// How often a quiet agent pings. It counts as gone after 2.5 of these.
    pub heartbeat: Duration,
    /// The largest frame that an agent may send or be sent.
    pub max_frame_bytes: u32,
    /// Agents past this many on one node are told to come back later.
    pub max_connections: usize,
    /// Likewise for handshakes in progress.
    pub max_handshakes: usize,
    /// Events older than this are deleted.
    pub event_retention: Duration,
    /// The oldest events are deleted while all of them take more than this.
    pub event_max_bytes: u64,
    /// Finished commands older than this are deleted, and their idempotency keys with them.
    pub command_retention: Duration,
    /// Past this many bytes of ended commands, the oldest are deleted.
    pub command_max_bytes: u64,
    /// Past this many bytes of commands' output, the oldest is deleted.
    pub output_max_bytes: u64,
    /// On shutdown, agents are sent away over at most this long, so they do not all redial at once.
    pub drain: Duration,
}

impl Config {
    /// The defaults, on SQLite in `data_dir`.
    pub fn new(data_dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: data_dir.into(),
            database_url: None,
            master_key: None,
            public_url: None,
            trusted_proxies: Vec::new(),
            open_signup: false,
            smtp_url: None,
            mail_from: None,
            session_lifetime: 7 * DAY,
            session_idle_timeout: Duration::from_secs(30 * 60),
            audit_retention: None,
            webhook_allowed_targets: Vec::new(),
            heartbeat: Duration::from_millis(lanyard_protocol::DEFAULT_HEARTBEAT_MS.into()),
            max_frame_bytes: lanyard_protocol::DEFAULT_MAX_FRAME_BYTES,
            max_connections: 1_000_000,
            max_handshakes: 1024,
            event_retention: 7 * DAY,
            event_max_bytes: 10 << 30,
            command_retention: 30 * DAY,
            command_max_bytes: 10 << 30,
            output_max_bytes: 1 << 30,
            drain: Duration::from_secs(10),
        }
    }

    pub(crate) fn database(&self) -> Result<Location<'_>> {
        Location::of(self.database_url.as_deref(), &self.data_dir)
    }

    pub(crate) fn master_key_source(&self) -> MasterKeySource {
        match &self.master_key {
            Some(key) => MasterKeySource::Given(key.clone()),
            None => MasterKeySource::File(KeyFile::new(&self.data_dir)),
        }
    }

    /// `None` without an SMTP server.
    pub(crate) fn mailer(&self) -> Result<Option<Mailer>> {
        let Some(url) = &self.smtp_url else { return Ok(None) };
        // A request's Host header is no substitute: a stranger could have a link point to them.
        let Some(public_url) = &self.public_url else {
            return Err(Error::setup(
                "mail needs the hub's public URL for its links; set --public-url",
            ));
        };
        Mailer::new(url, public_url, self.mail_from.as_deref()).map(Some)
    }

    pub(crate) fn session_lifetimes(&self) -> SessionLifetimes {
        SessionLifetimes { whole: self.session_lifetime, idle: self.session_idle_timeout }
    }

    pub(crate) fn fleet_settings(&self) -> FleetSettings {
        let retention = Retention {
            events: self.event_retention,
            event_bytes: self.event_max_bytes,
            commands: self.command_retention,
            command_bytes: self.command_max_bytes,
            output_bytes: self.output_max_bytes,
        };
        FleetSettings {
            heartbeat: self.heartbeat,
            max_frame_bytes: self.max_frame_bytes,
            retention,
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        within("the heartbeat", self.heartbeat, Duration::from_millis(50)..=DAY / 24)?;
        within("the frame limit, in bytes,", self.max_frame_bytes, 4 << 10..=16 << 20)?;
        within("the connection limit", self.max_connections, 1..=100_000_000)?;
        within("the handshake limit", self.max_handshakes, 1..=1_000_000)?;
        let a_login = Duration::from_secs(5)..=365 * DAY;
        within("the session lifetime", self.session_lifetime, a_login.clone())?;
        within("the session idle timeout", self.session_idle_timeout, a_login)?;
        if self.audit_retention.is_some_and(|span| span < Duration::from_secs(1)) {
            return Err(Error::setup(
                "the audit retention must be at least 1s; leave it out to keep every entry",
            ));
        }
        match &self.public_url {
            Some(url) if !url.starts_with("http://") && !url.starts_with("https://") => {
                Err(Error::setup("the public URL must start with http:// or https://"))
            }
            _ => Ok(()),
        }
    }
}

fn within<T: PartialOrd + fmt::Debug>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(Error::setup(format!("{what} must be between {low:?} and {high:?}, not {value:?}")))
}

impl fmt::Debug for Config {
    /// Leaves out the rest because URLs can hold passwords.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config").field("data_dir", &self.data_dir).finish_non_exhaustive()
    }
}
