//! For tests/fuzz.
#![allow(missing_docs)]

use std::net::IpAddr;

pub use axum::http::HeaderMap;
use serde::de::DeserializeOwned;
use serde_json::{Value, value::RawValue};

use super::{arguments, cookie, forwarded, json, number};
use crate::base::Network;

pub fn body<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    json::read(json)
}

pub fn whole_number(text: &str) -> Option<i128> {
    number::whole(text)
}

pub fn command_arguments(json: &str) -> Option<Value> {
    arguments::read("args", Some(serde_json::from_str::<&RawValue>(json).ok()?)).ok()
}

pub fn login_cookie(headers: &HeaderMap) -> Option<String> {
    cookie::read(headers).map(|token| token.expose().into())
}

/// The client's address, and whether it came over TLS.
pub fn origin(headers: &HeaderMap, peer: IpAddr, proxies: &[Network]) -> (Option<IpAddr>, bool) {
    (forwarded::client_address(headers, peer, proxies), forwarded::came_over_tls(headers))
}
