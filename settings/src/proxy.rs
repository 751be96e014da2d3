//! Which proxy leads to a hub, and how to log in to it.

use std::net::IpAddr;

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::{Url, text};

/// An HTTP proxy.
pub struct Proxy {
    /// Without the login.
    pub url: Url,
    /// Where it was configured, for messages.
    pub setting: &'static str,
    /// The value of `Proxy-Authorization`, if the URL had a login.
    pub authorization: Option<String>,
}

/// Why a setting names no usable proxy. It never quotes the value, which may hold a password.
#[derive(Debug)]
pub struct BadProxy {
    /// The variable.
    pub setting: &'static str,
    /// The rest of the sentence.
    pub problem: &'static str,
}

impl Proxy {
    /// The one that `HTTPS_PROXY` and its relatives name for `hub`. `variable` looks one up.
    pub fn for_hub(
        hub: &Url,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, BadProxy> {
        let value =
            |name| Some(text::unwrap(&variable(name)?).to_owned()).filter(|v| !v.is_empty());
        let first = |names: [&'static str; 2]| {
            names.into_iter().find_map(|name| Some((name, value(name)?)))
        };
        // Plain text is allowed to loopback only because it stays on this machine.
        let local = !hub.secure && hub.is_loopback();
        if local || first(["no_proxy", "NO_PROXY"]).is_some_and(|(_, list)| exempts(&list, hub)) {
            return Ok(None);
        }
        let own =
            if hub.secure { ["https_proxy", "HTTPS_PROXY"] } else { ["http_proxy", "HTTP_PROXY"] };
        // ALL_PROXY often names a SOCKS proxy that is meant for other programs.
        let general = || first(["all_proxy", "ALL_PROXY"]).filter(|p| !p.1.starts_with("socks"));
        first(own).or_else(general).map(|(name, url)| Self::parse(name, &url)).transpose()
    }

    /// Reads `[http[s]://][user:password@]host[:port]`. The login may be percent-encoded or not.
    pub fn parse(setting: &'static str, url: &str) -> Result<Self, BadProxy> {
        let bad = |problem| BadProxy { setting, problem };
        let url = text::unwrap(url);
        let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
        if !["http", "https"].iter().any(|known| scheme.eq_ignore_ascii_case(known)) {
            return Err(bad("must be an http:// or https:// CONNECT proxy"));
        }
        let (login, address) = rest.rsplit_once('@').map_or((None, rest), |(l, a)| (Some(l), a));
        let authorization = login.map(|login| {
            let colon = if login.contains(':') { "" } else { ":" };
            format!("Basic {}", STANDARD.encode(percent_decode(&format!("{login}{colon}"))))
        });
        let url = Url::parse(&format!("{scheme}://{address}"))
            .map_err(|_| bad("is not a URL such as http://proxy:3128"))?;
        Ok(Self { url, setting, authorization })
    }
}

/// Entries are `*`, domains (which cover their subdomains), addresses and networks; all but the
/// last may carry a port.
fn exempts(list: &str, hub: &Url) -> bool {
    let port = format!(":{}", hub.port);
    list.to_ascii_lowercase()
        .split([',', ';', ' ', '\t', '\n'])
        .filter(|entry| !entry.is_empty())
        .any(|entry| {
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
        for url in ["http://me:p%40s%23s%2F%3F%@proxy:3128/", "me:p@s#s/?%@proxy:3128"] {
            let proxy = Proxy::parse("HTTPS_PROXY", url).unwrap();
            let expected = format!("Basic {}", STANDARD.encode("me:p@s#s/?%"));
            assert_eq!(proxy.authorization, Some(expected));
            assert_eq!(proxy.url.to_string(), "http://proxy:3128");
        }
    }

    fn chosen(hub: &str, variables: &[(&str, &str)]) -> Option<&'static str> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.to_owned());
        Proxy::for_hub(&Url::parse(hub).unwrap(), variable).unwrap().map(|proxy| proxy.setting)
    }

    #[test]
    fn no_proxy_takes_wildcards_and_the_separators_that_people_use() {
        for list in ["*.corp.test", "\"a, *.corp.test\"", "a;*.corp.test", "a\n.CORP.test\r\n", "*"]
        {
            let variables = [("HTTPS_PROXY", "proxy:3128"), ("NO_PROXY", list)];
            assert_eq!(chosen("https://hub.corp.test", &variables), None, "{list}");
        }
    }

    #[test]
    fn the_schemes_own_variable_wins_and_an_empty_one_is_unset() {
        let variables = [("https_proxy", " "), ("HTTPS_PROXY", "a:1"), ("ALL_PROXY", "b:1")];
        assert_eq!(chosen("https://hub.test", &variables), Some("HTTPS_PROXY"));
        assert_eq!(chosen("http://hub.test", &variables), Some("ALL_PROXY"));
        assert_eq!(chosen("http://localhost", &variables), None);
        assert_eq!(chosen("https://hub.test", &[("ALL_PROXY", "socks5://b:1")]), None);
    }
}
