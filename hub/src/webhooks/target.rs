//! Where a webhook may point. Whoever manages one project must not reach the hub's own network.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::{Arc, LazyLock},
};

use reqwest::{
    Url,
    dns::{Addrs, Name, Resolve, Resolving},
};

use crate::base::Network;

const MAX_URL_BYTES: usize = 2048;

/// IPv6 addresses count as public only within `2000::/3`.
static NOT_PUBLIC: LazyLock<[Network; 19]> = LazyLock::new(|| {
    [
        "0.0.0.0/8",
        "10.0.0.0/8",
        "100.64.0.0/10", // carrier-grade NAT
        "127.0.0.0/8",
        "168.63.129.16/32", // a cloud's host services, at a public address
        "169.254.0.0/16",
        "172.16.0.0/12",
        "192.0.0.0/24",
        "192.0.2.0/24",
        "192.88.99.0/24",
        "192.168.0.0/16",
        "198.18.0.0/15",
        "198.51.100.0/24",
        "203.0.113.0/24",
        "224.0.0.0/3", // multicast, reserved and broadcast
        "2001::/23",   // includes Teredo
        "2001:db8::/32",
        "2002::/16", // 6to4
        "3fff::/20",
    ]
    .map(|range| range.parse().expect("these are ranges"))
});

fn permits(allowed: &[Network], address: IpAddr) -> bool {
    allowed.iter().any(|range| range.contains(address)) || is_public(address)
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        // NAT64 leads to the IPv4 address in the last 32 bits.
        IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
            is_public(Ipv4Addr::from_bits(v6.to_bits() as u32).into())
        }
        IpAddr::V6(v6) if v6.segments()[0] >> 13 != 1 => false,
        address => !NOT_PUBLIC.iter().any(|range| range.contains(address)),
    }
}

fn refusal(host: &str) -> String {
    format!(
        "{host} is not a public address, and the hub's --webhook-allowed-targets does not list it"
    )
}

/// Checks all that can be told without resolving a name; [`Resolver`] checks the rest. An address
/// in the URL never reaches the resolver, so this runs before every attempt too.
pub(super) fn check(text: &str, allowed: &[Network]) -> Result<Url, String> {
    let scheme = text.split_once("://").map(|(scheme, _)| scheme.trim_start().to_lowercase());
    if !matches!(scheme.as_deref(), Some("http" | "https")) {
        return Err("it must start with https:// or http://".into());
    }
    let url = Url::parse(text).map_err(|error| error.to_string())?;
    if url.as_str().len() > MAX_URL_BYTES {
        return Err(format!("it is over {MAX_URL_BYTES} bytes"));
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err("it must have no user or password; the signature authenticates the hub".into());
    }
    // The parser has already turned forms such as `0x7f.1` into the usual one.
    let host = url.host_str().unwrap_or_default();
    let address = match host.trim_matches(['[', ']']).trim_end_matches('.') {
        "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
        host => host.parse().ok(),
    };
    match address {
        Some(address) if !permits(allowed, address) => Err(refusal(host)),
        _ => Ok(url),
    }
}

pub(super) fn origin(url: &str) -> Option<String> {
    Some(Url::parse(url).ok()?.origin().ascii_serialization())
}

/// Gives the HTTP client only addresses that are allowed. It connects to those very addresses, so
/// a name cannot pass the check and then resolve elsewhere.
pub(super) struct Resolver(pub(super) Arc<[Network]>);

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let allowed = self.0.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let usable: Vec<SocketAddr> =
                found.filter(|found| permits(&allowed, found.ip())).collect();
            match usable.is_empty() {
                true => Err(refusal(name.as_str()).into()),
                false => Ok(Box::new(usable.into_iter()) as Addrs),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_public_addresses_pass_however_they_are_written() {
        let refused = "127.0.0.1 127.1 0x7f.1 2130706433 0177.0.0.1 0 localhost LOCALHOST. 10.1.2.3 \
            172.31.255.255 192.168.0.1 169.254.0.1 100.64.0.1 224.0.0.1 255.255.255.255 [::1] [::] \
            [::ffff:10.0.0.1] [::10.0.0.1] [fe80::1] [fd00::1] [ff02::1] [64:ff9b::a00:1] \
            [64:ff9b:1::1] [2002:a00:1::] [2001::1]";
        for host in refused.split_whitespace() {
            let why = check(&format!("http://{host}/"), &[]).unwrap_err();
            assert!(why.contains("not a public address"), "{host}: {why}");
        }
        for host in ["example.com", "172.32.0.1", "100.128.0.1", "[2600::1]", "[64:ff9b::ac20:1]"] {
            assert!(check(&format!("https://{host}/"), &[]).is_ok(), "{host}");
        }
    }

    #[test]
    fn an_allowed_range_opens_only_itself() {
        let allowed = ["10.20.0.0/16".parse().unwrap()];
        assert!(check("http://10.20.3.4:8080/", &allowed).is_ok());
        assert!(check("http://[::ffff:10.20.3.4]/", &allowed).is_ok());
        assert!(check("http://10.21.0.1/", &allowed).is_err());
    }

    #[test]
    fn other_schemes_and_passwords_are_refused() {
        for url in ["file:///x", "ftp://example.com", "example.com", "https://a:b@example.com"] {
            assert!(check(url, &[]).is_err(), "{url}");
        }
    }

    #[tokio::test]
    async fn a_name_is_judged_by_what_it_resolves_to() {
        let resolve =
            |allowed: Vec<Network>| Resolver(allowed.into()).resolve("localhost".parse().unwrap());
        assert!(resolve(vec![]).await.is_err_and(|why| why.to_string().contains("not a public")));
        let found = resolve(vec!["127.0.0.1".parse().unwrap()]).await.unwrap();
        assert_eq!(found.map(|found| found.ip()).last(), Some(Ipv4Addr::LOCALHOST.into()));
    }
}
