//! The login cookie, and the CSRF token that must come with it.
//!
//! It has no `Path`, so a browser scopes it to the folder of the address that set it. That is
//! `<base>/v1` under any prefix, even one that a proxy strips, as long as only routes directly in
//! `/v1` set it.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, header, request::Parts};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::extract::{Client, text};
use crate::{
    base::{Error, Result},
    model::Token,
};

pub(super) const NAME: &str = "lanyard_session";

pub(super) fn read(headers: &HeaderMap) -> Option<Token> {
    // As bytes, since another application's cookie on the same host may not be ASCII.
    let lines = headers.get_all(header::COOKIE).iter();
    let mut pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let value = pairs
        .find_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(NAME)?.strip_prefix('='));
    value.map(|value| value.to_owned().into())
}

pub(super) fn set(value: &str, lifetime: Duration, client: Client) -> (HeaderName, String) {
    let (seconds, secure) = (lifetime.as_secs(), if client.secure { "; Secure" } else { "" });
    let line = format!("{NAME}={value}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}");
    (header::SET_COOKIE, line)
}

/// Only the holder of the cookie can work it out, and it does not give the cookie away.
pub(super) fn csrf_token(cookie: &Token) -> Token {
    let hash = Sha256::new().chain_update("lanyard csrf ").chain_update(cookie.expose());
    hex::encode(hash.finalize()).into()
}

pub(super) fn check_csrf(parts: &Parts, cookie: &Token) -> Result<()> {
    let sent = text(&parts.headers, "x-csrf-token").unwrap_or_default();
    if parts.method.is_safe()
        || sent.as_bytes().ct_eq(csrf_token(cookie).expose().as_bytes()).into()
    {
        return Ok(());
    }
    Err(Error::denied(
        "With the login cookie, send `csrf_token` from `GET /v1/me` as `X-CSRF-Token`.",
    ))
}
