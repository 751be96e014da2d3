//! Where agents and people reach the hub.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::{Arc, OnceLock},
};

/// The configured public URL, or else the first address that the hub listens on. Clones share it.
#[derive(Clone)]
pub(crate) struct BaseUrl(Arc<OnceLock<String>>);

impl BaseUrl {
    pub(crate) fn new(public: Option<String>) -> Self {
        Self(Arc::new(public.map(OnceLock::from).unwrap_or_default()))
    }

    pub(crate) fn listening_on(&self, mut address: SocketAddr, secure: bool) {
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        self.0.get_or_init(|| format!("{}://{address}", if secure { "https" } else { "http" }));
    }

    /// Without a trailing slash.
    pub(crate) fn as_str(&self) -> &str {
        self.0.get().map_or("http://127.0.0.1:7420", |url| url.trim_end_matches('/'))
    }
}

/// For a name, or an address without brackets.
pub(crate) fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}
