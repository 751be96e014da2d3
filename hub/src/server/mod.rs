//! The listening socket: accepts connections, and serves the router on each.

mod http;
mod tls;

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, OnceLock},
    time::Duration,
};

use tokio::{
    net::TcpListener,
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::tls::Tls;
use crate::{base::PendingConnections, capacity::Capacity, hub::Hub};

/// How long requests in progress get to finish at shutdown.
const CLOSING_TIME: Duration = Duration::from_secs(3);

/// What a hub's listeners share.
pub(crate) struct Server {
    url: OnceLock<String>,
    room: Arc<Semaphore>,
    /// Connections that have no whole request in progress.
    pending: PendingConnections,
    closing: CancellationToken,
    connections: TaskTracker,
}

impl Server {
    pub(crate) fn new(capacity: Capacity) -> Self {
        Self {
            url: OnceLock::new(),
            room: Arc::new(Semaphore::new(capacity.http)),
            pending: PendingConnections::default(),
            closing: CancellationToken::new(),
            connections: TaskTracker::new(),
        }
    }

    /// Stops accepting, and lets the requests in progress finish.
    pub(crate) async fn close(&self) {
        self.closing.cancel();
        self.connections.close();
        let _ = tokio::time::timeout(CLOSING_TIME, self.connections.wait()).await;
    }

    /// While the node is full, newcomers wait in the kernel's backlog.
    async fn room_for_one(&self) -> OwnedSemaphorePermit {
        loop {
            if self.room.available_permits() == 0 {
                self.pending.make_room();
            }
            let free = self.room.clone().acquire_owned();
            if let Ok(Ok(permit)) = tokio::time::timeout(Duration::from_millis(50), free).await {
                return permit;
            }
        }
    }
}

impl Hub {
    /// Serves agents, API and console on `listener`, over TLS if there is a `tls`. The future
    /// completes when [`shutdown`](Self::shutdown) has.
    pub fn serve(
        &self,
        listener: TcpListener,
        tls: Option<Tls>,
    ) -> impl Future<Output = ()> + Send + use<> {
        if let Ok(address) = listener.local_addr() {
            self.server().url.get_or_init(|| url(address, tls.is_some()));
        }
        tune(&listener);
        let hub = self.clone();
        async move {
            let reloading = async {
                match &tls {
                    Some(tls) => tls.keep_reloading().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                () = hub.server().closing.cancelled() => {}
                () = accept(&hub, listener, tls.as_ref()) => {}
                () = reloading => {}
            }
            hub.closed().await;
        }
    }

    /// Where agents and people reach the hub, without a trailing slash: the configured public URL,
    /// or else the address first given to [`serve`](Self::serve).
    pub fn base_url(&self) -> String {
        let url = self.config().public_url.as_ref().or(self.server().url.get());
        url.map_or("http://127.0.0.1:7420", |url| url.trim_end_matches('/')).to_owned()
    }
}

async fn accept(hub: &Hub, listener: TcpListener, tls: Option<&Tls>) {
    let (server, router) = (hub.server(), hub.router());
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                let permit = server.room_for_one().await;
                let visit = http::serve(hub.clone(), router.clone(), stream, peer, tls.cloned());
                server.connections.spawn(async move {
                    visit.await;
                    drop(permit);
                });
            }
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                server.pending.make_room();
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        }
    }
}

/// Both settings are improvements that the hub can do without.
fn tune(listener: &TcpListener) {
    // Room for a fleet that redials at once.
    let _ = rustix::net::listen(listener, 8192);
    // Accepted sockets inherit this. It ends responses and streams that nobody reads.
    #[cfg(target_os = "linux")]
    let _ = rustix::net::sockopt::set_tcp_user_timeout(listener, 120_000);
}

fn url(mut address: SocketAddr, secure: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("{}://{address}", if secure { "https" } else { "http" })
}
