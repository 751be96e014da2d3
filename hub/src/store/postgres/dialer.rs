//! Finding the primary among the URL's hosts, and connecting to it.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use rustls::pki_types::ServerName;
use sqlx::{ConnectOptions, postgres::PgConnectOptions};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{
    client::Client,
    settings::{Host, Settings},
    tunnel::Tunnel,
    verifier,
};
use crate::base::{Error, Result};

const ROLE: &str = "SELECT CAST(pg_is_in_recovery() AS TEXT),
    current_setting('default_transaction_read_only')";
/// The message's length, and then the code that asks for TLS.
const SSL_REQUEST: u64 = 8 << 32 | 80877103;

pub(super) struct Dialer {
    settings: Arc<Settings>,
    /// The host that was last found to be the primary. It is tried first.
    primary: AtomicUsize,
    /// Whether the writer last found the database closed to writes.
    pub(super) is_read_only: AtomicBool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Reading,
    Writing,
}

/// What sqlx needs for one connection.
pub(super) struct Route {
    pub(super) options: PgConnectOptions,
    _tunnel: Option<Tunnel>,
}

impl Dialer {
    pub(super) fn new(settings: Settings) -> Arc<Self> {
        Arc::new(Self { settings: settings.into(), primary: 0.into(), is_read_only: false.into() })
    }

    pub(super) async fn connect(&self, purpose: Purpose) -> Result<Client> {
        let (hosts, first) = (&self.settings.hosts, self.primary.load(Ordering::Relaxed));
        let mut causes = Vec::new();
        for index in (first..hosts.len()).chain(0..first) {
            let host = &hosts[index];
            let attempt = Box::pin(self.connect_to(host, purpose));
            let cause = match timeout(self.settings.connect_timeout, attempt).await {
                Ok(Ok(client)) => {
                    self.primary.store(index, Ordering::Relaxed);
                    return Ok(client);
                }
                Ok(Err(error)) => error.cause().unwrap_or(error.detail()).to_owned(),
                Err(_) => "it did not answer in time".into(),
            };
            causes.push(format!("at {host}: {cause}"));
        }
        Err(Error::unavailable(format!("cannot connect to PostgreSQL {}", causes.join("; nor "))))
    }

    pub(super) fn primary(&self) -> &Arc<Host> {
        &self.settings.hosts[self.primary.load(Ordering::Relaxed)]
    }

    pub(super) fn is_primary(&self, host: &Arc<Host>) -> bool {
        Arc::ptr_eq(host, self.primary())
    }

    pub(super) async fn route(&self, host: &Arc<Host>) -> Result<Route> {
        let (settings, at) = (self.settings.clone(), host.clone());
        let login = tokio::task::spawn_blocking(move || settings.login_at(&at));
        let options = login.await.map_err(Error::unavailable)??;
        let Some(server) = self.encrypt(host).await? else {
            return Ok(Route { options, _tunnel: None });
        };
        let tunnel = Tunnel::to(server, host.port).map_err(Error::unavailable)?;
        Ok(Route { options: options.socket(&tunnel.entrance), _tunnel: Some(tunnel) })
    }

    async fn connect_to(&self, host: &Arc<Host>, purpose: Purpose) -> Result<Client> {
        let route = self.route(host).await?;
        let mut client = Client { host: host.clone(), connection: route.options.connect().await? };
        let mut role = client.row(ROLE).await?;
        let is_standby = role.take::<String>()? == "true";
        let is_read_only = role.take::<String>()? == "on";
        if purpose == Purpose::Writing {
            self.is_read_only.store(is_standby || is_read_only, Ordering::Relaxed);
        }
        // Among several, a read-only server is taken for a former primary, whose rows are stale.
        let must_write = purpose == Purpose::Writing || self.settings.hosts.len() > 1;
        let refusal = match (is_standby, is_read_only && must_write) {
            (true, _) => "it is a standby; give the primary's address",
            (_, true) => "it is read-only; turn default_transaction_read_only off",
            _ => return Ok(client),
        };
        client.close().await;
        Err(Error::unavailable(refusal))
    }

    /// `None` if the connection is to be in clear.
    async fn encrypt(&self, host: &Host) -> Result<Option<TlsStream<TcpStream>>> {
        if host.is_socket() || self.settings.tls.is_disabled() {
            return Ok(None);
        }
        let Some(socket) = ask_for_tls(host).await.map_err(Error::unavailable)? else {
            return match self.settings.tls.is_required() {
                true => Err(Error::unavailable("the server does not support TLS")),
                false => Ok(None),
            };
        };
        let settings = self.settings.clone();
        let config = tokio::task::spawn_blocking(move || settings.tls.client_config()).await;
        let config = config.map_err(Error::unavailable)?.map_err(Error::unavailable)?;
        let name = ServerName::try_from(host.name.clone()).map_err(Error::unavailable)?;
        let handshake = TlsConnector::from(Arc::new(config)).connect(name, socket).await;
        handshake.map(Some).map_err(|error| Error::unavailable(verifier::explain(&error)))
    }
}

/// `None` if the server has no TLS.
async fn ask_for_tls(host: &Host) -> io::Result<Option<TcpStream>> {
    let mut socket = match host.address {
        Some(address) => TcpStream::connect((address, host.port)).await?,
        None => TcpStream::connect((&*host.name, host.port)).await?,
    };
    socket.set_nodelay(true)?;
    socket.write_u64(SSL_REQUEST).await?;
    match socket.read_u8().await? {
        b'S' => Ok(Some(socket)),
        b'N' => Ok(None),
        _ => Err(io::Error::other("it does not answer as PostgreSQL does")),
    }
}
