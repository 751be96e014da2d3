//! CONNECT proxies: which one applies, and asking it for a tunnel.

use std::net::IpAddr;

use base64::{Engine, engine::general_purpose::STANDARD};

use super::{http, stream::Stream, url::Url};
use crate::{Error, Failure, Stage, text, variables::Variables};

pub(super) struct Proxy {
    pub(super) url: Url,
    /// Where it was configured, for messages.
    pub(super) setting: &'static str,
    /// The Basic credentials, encoded.
    login: Option<String>,
}

impl Proxy {
    pub(super) fn from_variables(variables: &Variables, hub: &Url) -> Result<Option<Self>, Error> {
        let first = |names: &[&'static str]| {
            names.iter().find_map(|name| Some((*name, variables.get(name)?)))
        };
        // Plain text is allowed to loopback only because it stays on this machine.
        let local = !hub.secure && hub.is_loopback();
        if local || first(&["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| exempts(&list, hub)) {
            return Ok(None);
        }
        let own =
            if hub.secure { ["https_proxy", "HTTPS_PROXY"] } else { ["http_proxy", "HTTP_PROXY"] };
        // ALL_PROXY often names a SOCKS proxy that is meant for other programs.
        let general = || first(&["all_proxy", "ALL_PROXY"]).filter(|p| !p.1.starts_with("socks"));
        first(&own).or_else(general).map(|(name, url)| Self::parse(name, &url)).transpose()
    }

    pub(super) fn parse(setting: &'static str, url: &str) -> Result<Self, Error> {
        let url = text::unwrap(url);
        let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
        if !["http", "https"].iter().any(|known| scheme.eq_ignore_ascii_case(known)) {
            return Err(Error::setting(setting, "must be an http:// or https:// CONNECT proxy"));
        }
        let (login, address) = rest.rsplit_once('@').map_or((None, rest), |(l, a)| (Some(l), a));
        let login = login.map(|login| {
            let colon = if login.contains(':') { "" } else { ":" };
            STANDARD.encode(percent_decode(&format!("{login}{colon}")))
        });
        let url = Url::parse(&format!("{scheme}://{address}"))
            .map_err(|_| Error::setting(setting, "is not a URL such as http://proxy:3128"))?;
        Ok(Self { url, setting, login })
    }

    pub(super) async fn tunnel(&self, stream: &mut Stream, hub: &Url) -> Result<(), Failure> {
        let Self { url, setting, login } = self;
        let target = hub.host_and_port();
        let login = login.as_ref().map(|login| format!("Proxy-Authorization: Basic {login}\r\n"));
        let login = login.unwrap_or_default();
        let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{login}\r\n");
        let status = http::exchange_heads(stream, request.as_bytes()).await.map(|r| r.status);
        let problem = match status {
            Ok(200..300) => return Ok(()),
            Ok(401 | 407) if login.is_empty() => {
                format!("wants a login; put it in {setting} as http://user:password@host:port")
            }
            Ok(401 | 407) => format!("refused the user name and password in {setting}"),
            Ok(status) => format!(
                "answered {status} when asked for a tunnel to {target}; have it allow that, or add the hub to NO_PROXY"
            ),
            Err(error) => format!("gave no HTTP answer: {error}; check {setting}"),
        };
        Err(Failure::new(Stage::Proxy, format!("{url} {problem}")))
    }
}

/// Entries are `*`, domains (which cover their subdomains), addresses and networks; all but the
/// last may carry a port.
fn exempts(list: &str, hub: &Url) -> bool {
    let port = format!(":{}", hub.port);
    list.to_ascii_lowercase().split([',', ' ']).filter(|entry| !entry.is_empty()).any(|entry| {
        let is_address = entry.parse::<IpAddr>().is_ok();
        let entry = if is_address { entry } else { entry.strip_suffix(&port).unwrap_or(entry) };
        match hub.ip() {
            _ if entry == "*" => true,
            Some(ip) => contains(entry, ip).unwrap_or(false),
            None => {
                let domain = entry.trim_start_matches('*').trim_matches('.');
                let below = hub.host.trim_end_matches('.').strip_suffix(domain);
                below.is_some_and(|below| below.is_empty() || below.ends_with('.'))
            }
        }
    })
}

fn contains(network: &str, ip: IpAddr) -> Option<bool> {
    let (base, length) = network.split_once('/').unzip();
    let (shared_bits, width) = match (base.unwrap_or(network).trim_matches(['[', ']']).parse(), ip)
    {
        (Ok(IpAddr::V4(base)), IpAddr::V4(ip)) => {
            ((base.to_bits() ^ ip.to_bits()).leading_zeros(), 32)
        }
        (Ok(IpAddr::V6(base)), IpAddr::V6(ip)) => {
            ((base.to_bits() ^ ip.to_bits()).leading_zeros(), 128)
        }
        _ => return None,
    };
    Some(shared_bits >= length.map_or(Ok(width), str::parse).ok()?)
}

fn percent_decode(text: &str) -> Vec<u8> {
    let mut decoded = Vec::new();
    let mut rest = text.as_bytes();
    while let [first, after @ ..] = rest {
        let mut byte = [*first];
        let escaped = *first == b'%'
            && after.get(..2).is_some_and(|digits| {
                digits.iter().all(u8::is_ascii_hexdigit)
                    && hex::decode_to_slice(digits, &mut byte).is_ok()
            });
        decoded.extend(byte);
        rest = if escaped { &after[2..] } else { after };
    }
    decoded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_covers_domains_addresses_and_networks() {
        let list = "example.com, .corp,10.0.0.0/8,::1,hub.test:8443";
        let exempt = |url| exempts(list, &Url::parse(url).unwrap());
        for url in ["wss://a.example.com", "wss://corp", "wss://10.2.3.4", "wss://[::1]"] {
            assert!(exempt(url), "{url}");
        }
        for url in ["wss://badexample.com", "wss://11.0.0.1", "wss://hub.test"] {
            assert!(!exempt(url), "{url}");
        }
        assert!(exempt("wss://hub.test:8443"));
    }

    #[test]
    fn a_login_may_be_escaped_or_not() {
        for url in ["http://me:p%40ss%@proxy:3128/", "me:p@ss%@proxy:3128"] {
            let proxy = Proxy::parse("HTTPS_PROXY", url).unwrap();
            assert_eq!(proxy.login, Some(STANDARD.encode("me:p@ss%")));
            assert_eq!(proxy.url.to_string(), "http://proxy:3128");
        }
    }
}
