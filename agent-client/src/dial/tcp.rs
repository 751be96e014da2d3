//! Resolving a name afresh, and racing its addresses.

use std::{
    io,
    net::{SocketAddr, ToSocketAddrs},
    time::Duration,
};

use lanyard_settings::Url;
use tokio::{net::TcpStream, task::JoinSet, time};

use super::endpoint::Endpoint;
use crate::{Failure, Stage};

/// The head start of each address over the next (RFC 8305).
const STAGGER: Duration = Duration::from_millis(250);

pub(super) async fn resolve(
    endpoint: &Endpoint,
    url: &Url,
    setting: &str,
) -> Result<Vec<SocketAddr>, Failure> {
    if let Some(ip) = url.ip() {
        return Ok(vec![SocketAddr::new(ip, url.port)]);
    }
    let (host, port, resolver) = (url.host.clone(), url.port, endpoint.resolver.clone());
    let found = tokio::task::spawn_blocking(move || match resolver {
        Some(resolve) => resolve(&host, port),
        None => (host, port).to_socket_addrs().map(Iterator::collect),
    });
    let failure = |problem: &dyn std::fmt::Display| {
        Failure::new(Stage::Dns, format!("cannot resolve {}: {problem}; check {setting}", url.host))
    };
    let mut addresses = found.await.map_err(|e| failure(&e))?.map_err(|e| failure(&e))?;
    if endpoint.must_stay_local() {
        addresses.retain(|address| address.ip().to_canonical().is_loopback());
    }
    if addresses.is_empty() {
        return Err(failure(&"it has no usable address"));
    }
    Ok(alternate_families(addresses))
}

/// So that a broken family costs one head start, however many addresses it has.
fn alternate_families(addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let preferred = addresses.first().is_some_and(SocketAddr::is_ipv6);
    let (first, second): (Vec<_>, Vec<_>) =
        addresses.into_iter().partition(|address| address.is_ipv6() == preferred);
    let turns = 0..first.len().max(second.len());
    turns.flat_map(|turn| [first.get(turn), second.get(turn)]).flatten().copied().collect()
}

pub(super) async fn connect(
    addresses: &[SocketAddr],
    timeout: Duration,
    setting: &str,
) -> Result<(TcpStream, SocketAddr), Failure> {
    let mut waiting = addresses.iter().copied();
    let mut attempts = JoinSet::new();
    let mut problems = Vec::new();
    loop {
        if let Some(address) = waiting.next() {
            attempts.spawn(async move { (address, attempt(address, timeout).await) });
        }
        match time::timeout(STAGGER, attempts.join_next()).await {
            Ok(Some(Ok((address, Ok(socket))))) => return Ok((socket, address)),
            Ok(Some(Ok((address, Err(error))))) => problems.push(format!("{address}: {error}")),
            Ok(None) => break,
            Ok(Some(Err(_))) | Err(_) => {}
        }
    }
    let advice = format!("check {setting}, that the server is running, and any firewall");
    Err(Failure::new(Stage::Tcp, format!("cannot connect to {}; {advice}", problems.join(", "))))
}

async fn attempt(address: SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
    let connected = time::timeout(timeout, TcpStream::connect(address)).await;
    let socket = connected.map_err(|_| io::Error::from(io::ErrorKind::TimedOut))??;
    socket.set_nodelay(true)?;
    Ok(socket)
}

pub(super) fn list(addresses: &[SocketAddr]) -> String {
    addresses.iter().map(|address| address.ip().to_string()).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn families_take_turns() {
        let addresses =
            ["[::1]:1", "[::2]:1", "[::3]:1", "127.0.0.1:1"].map(|a| a.parse().unwrap());
        assert_eq!(list(&alternate_families(addresses.to_vec())), "::1, 127.0.0.1, ::2, ::3");
    }
}
