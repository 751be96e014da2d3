//! The listening socket: accepts connections, and serves the router on each.

mod http;
mod tls;

use std::{sync::Arc, time::Duration};

use axum::Router;
use tokio::{
    net::TcpListener,
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::tls::Tls;
use crate::base::PendingConnections;

/// How long requests in progress get to finish at shutdown.
const CLOSING_TIME: Duration = Duration::from_secs(3);

/// What a hub's listeners share.
pub(crate) struct Server {
    room: Arc<Semaphore>,
    /// Connections that have no whole request in progress.
    pending: PendingConnections,
    closing: CancellationToken,
    connections: TaskTracker,
}

impl Server {
    pub(crate) fn new(max_connections: usize) -> Self {
        Self {
            room: Arc::new(Semaphore::new(max_connections)),
            pending: PendingConnections::default(),
            closing: CancellationToken::new(),
            connections: TaskTracker::new(),
        }
    }

    /// Serves `router` on `listener` until [`close`](Self::close) is called.
    pub(crate) async fn serve(&self, listener: TcpListener, tls: Option<Tls>, router: Router) {
        let reloading = async {
            match &tls {
                Some(tls) => tls.keep_reloading().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = self.closing.cancelled() => {}
            () = self.accept(listener, tls.as_ref(), router) => {}
            () = reloading => {}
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

    async fn accept(&self, listener: TcpListener, tls: Option<&Tls>, router: Router) {
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => {
                    let permit = self.room_for_one().await;
                    let (pending, closing) = (self.pending.clone(), self.closing.clone());
                    let visit =
                        http::serve(pending, closing, router.clone(), stream, peer, tls.cloned());
                    self.connections.spawn(async move {
                        visit.await;
                        drop(permit);
                    });
                }
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    self.pending.make_room();
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
            }
        }
    }
}

/// Both settings are improvements that the hub can do without.
pub(crate) fn tune(listener: &TcpListener) {
    // Room for a fleet that redials at once.
    let _ = rustix::net::listen(listener, 8192);
    // Accepted sockets inherit this. It ends responses and streams that nobody reads.
    #[cfg(target_os = "linux")]
    let _ = rustix::net::sockopt::set_tcp_user_timeout(listener, 120_000);
}
