//! The URL of a hub or a proxy. Errors never quote it, since it might hold a password.

use std::{fmt, net::IpAddr};

use http::Uri;

use crate::text;

/// A base URL. It is shown as `http` or `https`, without the scheme's own port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    /// Whether it asks for TLS.
    pub secure: bool,
    /// In lower case, and without brackets.
    pub host: String,
    /// The scheme's own, if none was given.
    pub port: u16,
    /// Empty, or with a slash at the start and none at the end.
    pub prefix: String,
}

impl Url {
    /// A hub's, as it was pasted. The error completes a sentence that begins with the setting's name.
    pub fn of_hub(url: &str) -> Result<Self, &'static str> {
        let mut url = Self::parse(text::unwrap(url))?;
        if let Some(base) = url.prefix.strip_suffix("/v1/connect") {
            url.prefix = base.trim_end_matches('/').to_owned();
        }
        Ok(url)
    }

    pub(crate) fn parse(url: &str) -> Result<Self, &'static str> {
        let scheme = url.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        let secure = match scheme.as_deref() {
            Some("https" | "wss") => true,
            Some("http" | "ws") => false,
            _ => return Err("must start with https://, http://, wss:// or ws://"),
        };
        if url.contains(['?', '#']) {
            return Err("must be a base URL, without ? or #");
        }
        let malformed = "is not a URL such as https://hub.example.com";
        let uri: Uri = url.parse().map_err(|_| malformed)?;
        let authority = uri.authority().ok_or(malformed)?;
        if authority.as_str().contains('@') {
            return Err("must not hold a user name or password");
        }
        let host = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
        if host.is_empty() || host.contains(['[', ']']) || host.contains('%') && !host.contains(':')
        {
            return Err(malformed);
        }
        let port = match &authority.as_str()[authority.host().len()..] {
            "" if secure => 443,
            "" => 80,
            _ => authority.port_u16().filter(|port| *port != 0).ok_or("has an invalid port")?,
        };
        Ok(Self { secure, host, port, prefix: uri.path().trim_end_matches('/').to_owned() })
    }

    /// Whether both are URLs of hubs, and have one host.
    pub fn same_host(one: &str, other: &str) -> bool {
        matches!((Self::of_hub(one), Self::of_hub(other)), (Ok(a), Ok(b)) if a.host == b.host)
    }

    /// The host, if it is an address.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// Whether the host is a loopback address, `localhost`, or a name below that.
    pub fn is_loopback(&self) -> bool {
        self.ip().is_some_and(|ip| ip.to_canonical().is_loopback())
            || self.host.trim_end_matches('.').rsplit('.').next() == Some("localhost")
    }

    /// As in a CONNECT request.
    pub fn host_and_port(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }

    /// As in a `Host` header: without the scheme's own port.
    pub fn authority(&self) -> String {
        let full = self.host_and_port();
        full.strip_suffix(if self.secure { ":443" } else { ":80" }).unwrap_or(&full).to_owned()
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.secure { "https" } else { "http" };
        write!(f, "{scheme}://{}{}", self.authority(), self.prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_hub_agree() {
        for url in [
            "https://hub.example.com/fleet",
            "WSS://Hub.Example.com:443/fleet/",
            "https://hub.example.com/fleet//v1/connect",
            "\"wss://hub.example.com/fleet/v1/connect\"\r\n",
        ] {
            assert_eq!(Url::of_hub(url).unwrap().to_string(), "https://hub.example.com/fleet");
        }
        let six = Url::of_hub("ws://[::1]:7420/").unwrap();
        assert!(six.is_loopback());
        assert_eq!(six.to_string(), "http://[::1]:7420");
        assert!(!Url::of_hub("ws://localhost.example.com").unwrap().is_loopback());
    }

    #[test]
    fn what_is_not_a_base_url_is_refused() {
        let hosts = ["", ":80", "[]:80", "a[b]c", "[%a]", "h:99999", "u:p@h", "h?t"]
            .map(|it| format!("ws://{it}"));
        for url in hosts.iter().map(String::as_str).chain(["hub:7420", "ftp://h"]) {
            assert!(Url::of_hub(url).is_err(), "{url}");
        }
    }
}
