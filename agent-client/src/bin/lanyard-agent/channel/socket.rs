//! A Unix socket between processes of one user.
//!
//! On Linux it has an abstract name, which needs no writable directory and leaves nothing behind
//! after a crash. Anybody can connect to such a name, or take one that is free, so both ends check
//! whom they have.

use std::{env, fs, io, path::PathBuf};

use tokio::net::UnixListener;
pub use tokio::net::UnixStream as Stream;

pub struct Listener {
    socket: UnixListener,
    address: String,
}

impl Listener {
    pub fn bind(name: &str) -> io::Result<Self> {
        let address = if cfg!(target_os = "linux") {
            format!("@{name}")
        } else {
            env::temp_dir().join(name).to_string_lossy().into_owned()
        };
        Ok(Self { socket: UnixListener::bind(path(&address))?, address })
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    pub async fn accept(&self) -> io::Result<Stream> {
        loop {
            if let Ok(stream) = of_this_user(self.socket.accept().await?.0) {
                return Ok(stream);
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if !self.address.starts_with('@') {
            let _ = fs::remove_file(&self.address);
        }
    }
}

pub async fn connect(address: &str) -> io::Result<Stream> {
    of_this_user(Stream::connect(path(address)).await?)
}

fn path(address: &str) -> PathBuf {
    address.strip_prefix('@').map_or(address.into(), |name| format!("\0{name}").into())
}

fn of_this_user(stream: Stream) -> io::Result<Stream> {
    if stream.peer_cred()?.uid() != rustix::process::geteuid().as_raw() {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it runs as another user"));
    }
    Ok(stream)
}
