//! What proxies say of a request's origin, in `X-Forwarded-For`, `X-Forwarded-Proto` and
//! `Forwarded` (RFC 7239).

use std::net::IpAddr;

use axum::http::{HeaderMap, header::FORWARDED};

use crate::base::Network;

/// Where a request from `peer` came from, or `None` if a trusted proxy did not say so readably.
///
/// Each proxy appends its own peer, so only the entries at the right end are vouched for. A client
/// may add the header that its proxy does not set, so the two are never mixed.
pub(super) fn client_address(
    headers: &HeaderMap,
    peer: IpAddr,
    proxies: &[Network],
) -> Option<IpAddr> {
    let is_standard = !headers.contains_key("x-forwarded-for");
    let mut hops = hops(headers, if is_standard { FORWARDED.as_str() } else { "x-forwarded-for" });
    let mut address = peer.to_canonical();
    while proxies.iter().any(|range| range.contains(address))
        && let Some(hop) = hops.next()
    {
        address = node(if is_standard { parameter(hop, "for")? } else { hop })?;
    }
    Some(address)
}

/// Whether the first proxy was reached over TLS. Ask it only about a request from a trusted one.
pub(super) fn came_over_tls(headers: &HeaderMap) -> bool {
    let scheme = hops(headers, "x-forwarded-proto").last();
    let scheme = scheme.or_else(|| parameter(hops(headers, FORWARDED.as_str()).last()?, "proto"));
    let scheme = str::from_utf8(scheme.unwrap_or_default()).unwrap_or_default().trim_matches('"');
    ["https", "wss"].iter().any(|secure| scheme.eq_ignore_ascii_case(secure))
}

/// The entries of all of a header's lines, the nearest proxy's first.
fn hops<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let lines = headers.get_all(name).into_iter().rev();
    lines.flat_map(|line| from_the_right(line.as_bytes(), b','))
}

/// Splits outside quotes. From the right, a quote that the client left open swallows nothing that
/// a proxy appended.
fn from_the_right(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let parts = text.rsplit(move |byte| {
        is_quoted ^= *byte == b'"';
        *byte == separator && !is_quoted
    });
    parts.map(<[u8]>::trim_ascii).filter(|part| !part.is_empty())
}

fn parameter<'a>(hop: &'a [u8], name: &str) -> Option<&'a [u8]> {
    // No address needs an escape, and an escaped quote in `host` could make it pass for a `for`.
    from_the_right(hop, b';').filter(|_| !hop.contains(&b'\\')).find_map(|pair| {
        let (key, value) = pair.split_at_checked(name.len())?;
        value.strip_prefix(b"=").filter(|_| key.eq_ignore_ascii_case(name.as_bytes()))
    })
}

/// An address, with or without quotes, brackets, a zone and a port.
fn node(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?.trim_matches('"');
    let host = match (text.strip_prefix('['), text.split_once(':')) {
        (Some(bracketed), _) => bracketed.split_once(']')?.0,
        (None, Some((host, port))) if !port.contains(':') => host,
        _ => text,
    };
    Some(host.split('%').next()?.parse::<IpAddr>().ok()?.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(lines: &str) -> HeaderMap {
        let lines = lines.lines().map(|line| line.split_once(": ").unwrap());
        lines.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    fn client(lines: &str) -> String {
        let (peer, proxies) = ("10.0.0.1".parse().unwrap(), ["10.0.0.0/8".parse().unwrap()]);
        client_address(&headers(lines), peer, &proxies).map_or("none".into(), |it| it.to_string())
    }

    #[test]
    fn each_way_of_writing_an_address_is_read() {
        for hop in ["192.0.2.7,", ", 192.0.2.7 ,, 10.0.0.2", "192.0.2.7:443", "::ffff:192.0.2.7"] {
            assert_eq!(client(&format!("x-forwarded-for: {hop}")), "192.0.2.7", "{hop}");
        }
        for hop in ["2001:db8::7", "[2001:db8::7]", "\"[2001:db8::7]:443\"", "2001:db8::7%eth0"] {
            assert_eq!(client(&format!("x-forwarded-for: {hop}")), "2001:db8::7", "{hop}");
        }
        assert_eq!(client("x-forwarded-for: 192.0.2.7\nx-forwarded-for: 10.0.0.2"), "192.0.2.7");
        assert_eq!(
            client("forwarded: For=\"192.0.2.7:_a\";proto=https, for=10.0.0.2"),
            "192.0.2.7"
        );
        assert_eq!(client("x-forwarded-for: ,"), "10.0.0.1");
    }

    #[test]
    fn nothing_that_the_client_wrote_is_believed() {
        for (lines, expected) in [
            ("x-forwarded-for: 192.0.2.9, 192.0.2.7", "192.0.2.7"),
            ("x-forwarded-for: 192.0.2.9, unknown", "none"),
            ("x-forwarded-for: 192.0.2.7\nforwarded: for=192.0.2.9", "192.0.2.7"),
            ("forwarded: for=192.0.2.9;x=\", for=192.0.2.7", "192.0.2.7"),
            ("forwarded: for=192.0.2.7;host=\"a,for=192.0.2.9;b\"", "192.0.2.7"),
            (r#"forwarded: for=192.0.2.7;host="a\",for=192.0.2.9;b=\"""#, "none"),
            ("forwarded: for=192.0.2.9, proto=https", "none"),
        ] {
            assert_eq!(client(lines), expected, "{lines}");
        }
    }

    #[test]
    fn the_scheme_is_the_one_that_the_first_proxy_saw() {
        for lines in ["x-forwarded-proto: HTTPS, http", "forwarded: for=_a;proto=\"https\""] {
            assert!(came_over_tls(&headers(lines)), "{lines}");
        }
        assert!(!came_over_tls(&headers("x-forwarded-proto: http\nforwarded: proto=https")));
    }
}
