//! Address ranges, for allow-lists and trusted proxies.

use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};

use super::error::{Error, Result};

/// One address or a CIDR range, parsed from text such as `192.0.2.7` or `2001:db8::/32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "String", into = "String")]
#[schema(value_type = String, examples("192.0.2.0/24"))]
pub struct Network(IpNet);

impl Network {
    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }

    pub(crate) fn includes(&self, other: &Self) -> bool {
        self.0.contains(&other.0)
    }

    /// No list admits everyone. With a list, an address that is not known is refused.
    pub(crate) fn admits(list: Option<&[Self]>, address: Option<IpAddr>) -> bool {
        list.is_none_or(|list| address.is_some_and(|a| list.iter().any(|range| range.contains(a))))
    }
}

impl FromStr for Network {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bare = text.trim().replace(['[', ']'], "");
        let single = |_| bare.parse::<IpAddr>().map(IpNet::from);
        let range = bare.parse::<IpNet>().or_else(single).map_err(|_| {
            Error::invalid(format!("{text:?} is not an address or a range such as 192.0.2.0/24"))
        })?;
        // Addresses are compared in their canonical form, in which `::ffff:10.0.0.1` is IPv4.
        let range = match (range.network().to_canonical(), range) {
            (IpAddr::V4(start), IpNet::V6(mapped)) => {
                Ipv4Net::new_assert(start, mapped.prefix_len().saturating_sub(96)).into()
            }
            _ => range.trunc(),
        };
        Ok(Self(range))
    }
}

impl TryFrom<String> for Network {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Network> for String {
    fn from(network: Network) -> Self {
        network.to_string()
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_writing_a_range_means_the_same() {
        for (text, range) in [
            ("::ffff:10.0.0.0/104", "10.0.0.0/8"),
            ("::ffff:0:0/96", "0.0.0.0/0"),
            ("::ffff:10.0.0.1", "10.0.0.1/32"),
            (" 10.1.2.3/8 ", "10.0.0.0/8"),
            ("[2001:DB8::]/32", "2001:db8::/32"),
            ("[::1]", "::1/128"),
            ("::/0", "::/0"),
        ] {
            assert_eq!(text.parse::<Network>().unwrap().to_string(), range);
        }
    }
}
