//! For tests/fuzz.
#![allow(missing_docs)]

use std::time::Duration;

use reqwest::{StatusCode, header::HeaderMap};

pub fn rest_after_429(headers: &HeaderMap) -> Option<Duration> {
    super::throttling::rest_asked_for(StatusCode::TOO_MANY_REQUESTS, headers)
}
