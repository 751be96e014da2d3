//! Loopback ports that nobody else is given.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
};

use tokio::net::TcpSocket;

/// A port for a server that is yet to start, or to restart. Keep it for as long as the server.
///
/// It is held by a socket that never listens. Linux gives such a port to no `bind` to port 0 and
/// no outgoing connection, refuses connections to it, and still lets a server that sets
/// `SO_REUSEADDR` listen on it. Other systems would not, so there it is only known to have been free.
#[derive(Debug)]
pub struct Port {
    address: SocketAddr,
    _holder: Option<TcpSocket>,
}

impl Port {
    pub fn reserve() -> Self {
        let socket = TcpSocket::new_v4().expect("a socket");
        socket.set_reuseaddr(true).expect("SO_REUSEADDR");
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).expect("a free port");
        let address = socket.local_addr().expect("a bound socket has an address");
        Self { address, _holder: cfg!(target_os = "linux").then_some(socket) }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn number(&self) -> u16 {
        self.address.port()
    }
}

/// The number alone.
impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}
