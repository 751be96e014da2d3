//! Address ranges, for allow-lists and trusted proxies.

use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::IpNet;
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
        let single = |_| text.parse::<IpAddr>().map(|address| address.to_canonical().into());
        text.parse::<IpNet>().or_else(single).map(|range| Self(range.trunc())).map_err(|_| {
            Error::invalid(format!("{text:?} is not an address or a range such as 192.0.2.0/24"))
        })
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
