//! Where there are no Unix sockets, programs get no channel.

use std::io;

pub use tokio::io::DuplexStream as Stream;

pub enum Listener {}

impl Listener {
    pub fn bind(_name: &str) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn address(&self) -> &str {
        match *self {}
    }

    pub async fn accept(&self) -> io::Result<Stream> {
        match *self {}
    }
}

pub async fn connect(_address: &str) -> io::Result<Stream> {
    Err(io::ErrorKind::Unsupported.into())
}
