//! The check of `Origin` that the protocol asks for, which keeps web pages out.

use axum::http::{HeaderMap, header};
use reqwest::Url;

use crate::{
    api::extract::text,
    base::{Error, Result, is_loopback},
};

/// Passes a request without `Origin`, and one from the hub's own pages.
pub(super) fn check(headers: &HeaderMap, public_url: Option<&str>) -> Result<()> {
    let is_own = |origin: Url| {
        let public = public_url.and_then(|url| Url::parse(url).ok()).map(|url| url.origin());
        let host = origin.host_str().unwrap_or_default().trim_matches(['[', ']']);
        // Matching `Host` alone proves nothing: a page's own name can be pointed at the hub.
        let is_local = is_loopback(host) && text(headers, header::HOST) == Some(origin.authority());
        is_local || public == Some(origin.origin())
    };
    let mut origins = headers.get_all(header::ORIGIN).iter();
    if origins.all(|origin| origin.to_str().ok().and_then(|it| it.parse().ok()).is_some_and(is_own))
    {
        return Ok(());
    }
    Err(Error::denied(
        "The header `Origin` names a web page that is not this hub's. Send the request without it.",
    ))
}
