//! A way for sqlx into a TLS connection that the hub has made.
//!
//! sqlx's own TLS trusts the system's authorities besides `sslrootcert`, and it takes no connection
//! from outside. So it dials a Unix socket, which serves this process alone, and once.

use std::{io, path::PathBuf};

use tokio::{
    io::copy,
    net::{TcpStream, UnixListener, UnixStream},
};
use tokio_rustls::client::TlsStream;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::settings::socket_in;
use crate::base::random;

/// Linux has sockets without a file, so no directory need be writable.
const IS_ABSTRACT: bool = cfg!(target_os = "linux");

/// Dropping it closes the way in, and leaves a connection that has gone through.
pub(super) struct Tunnel {
    /// The socket's directory.
    pub(super) entrance: PathBuf,
    _open: DropGuard,
}

impl Tunnel {
    pub(super) fn to(server: TlsStream<TcpStream>, port: u16) -> io::Result<Self> {
        let name = random::id("lanyard");
        let entrance =
            if IS_ABSTRACT { format!("\0{name}").into() } else { std::env::temp_dir().join(name) };
        let open = CancellationToken::new();
        let tunnel = Self { entrance, _open: open.clone().drop_guard() };
        if !IS_ABSTRACT {
            std::fs::create_dir(&tunnel.entrance)?;
        }
        let listener = UnixListener::bind(socket_in(&tunnel.entrance, port))?;
        tokio::spawn(async move {
            if let Some(Ok(client)) = open.run_until_cancelled(accept_own(listener)).await {
                relay(client, server).await;
            }
        });
        Ok(tunnel)
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        if !IS_ABSTRACT {
            let _ = std::fs::remove_dir_all(&self.entrance);
        }
    }
}

/// The client certificate may be all that a login takes, so no other process may get in.
async fn accept_own(listener: UnixListener) -> io::Result<UnixStream> {
    loop {
        let (client, _) = listener.accept().await?;
        let pid = client.peer_cred().ok().and_then(|peer| peer.pid());
        if pid == Some(std::process::id().cast_signed()) {
            return Ok(client);
        }
    }
}

/// It ends with either direction, because a server that has gone away never closes its own.
async fn relay(mut client: UnixStream, server: TlsStream<TcpStream>) {
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = tokio::io::split(server);
    let outcome = tokio::select! {
        outcome = copy(&mut from_server, &mut to_client) => outcome,
        outcome = copy(&mut from_client, &mut to_server) => outcome,
    };
    // In TLS 1.3 this is how a client learns that its certificate was refused.
    if let Some(error) = outcome.err().filter(|error| error.kind() == io::ErrorKind::InvalidData) {
        tracing::warn!(%error, "TLS to PostgreSQL failed");
    }
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    #[tokio::test]
    #[ignore = "needs Python"]
    async fn another_process_is_turned_away() {
        let path = std::env::temp_dir().join(random::id("lanyard-test"));
        let accepting = tokio::spawn(accept_own(UnixListener::bind(&path).unwrap()));
        let dial = "import socket, sys
s = socket.socket(socket.AF_UNIX); s.settimeout(60); s.connect(sys.argv[1]); print(s.recv(1))";
        let mut other = Command::new("python3");
        other.args(["-c", dial]).arg(&path).stdin(Stdio::null());
        let said = tokio::task::spawn_blocking(move || other.output()).await.unwrap().unwrap();
        assert_eq!(said.stdout, b"b''\n");

        let _own = UnixStream::connect(&path).await.unwrap();
        accepting.await.unwrap().unwrap();
        std::fs::remove_file(path).unwrap();
    }
}
