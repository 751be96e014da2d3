//! As much HTTP/1.1 as an upgrade, a tunnel and one POST need.

use std::{io, time::Duration};

use lanyard_settings::Url;
use serde::Deserialize;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::text;

const MAX_BYTES: usize = 64 << 10;
const MAX_HEADERS: usize = 100;

pub(crate) struct Request<'a> {
    pub(crate) method: &'a str,
    /// Below the hub's prefix.
    pub(crate) path: &'a str,
    pub(crate) headers: &'a [(&'a str, &'a str)],
    pub(crate) body: &'a str,
}

impl Request<'_> {
    pub(super) fn encode(&self, url: &Url, token: &str, as_api_key: bool) -> Vec<u8> {
        let Self { method, path, headers, body } = self;
        let (host, bearer, length) = (url.authority(), format!("Bearer {token}"), body.len());
        let mut text = format!("{method} {}{path} HTTP/1.1\r\n", url.prefix);
        let agent = concat!("lanyard-agent/", env!("CARGO_PKG_VERSION"));
        let always = [("Host", &*host), ("User-Agent", agent), ("Authorization", &bearer)];
        // Not sent unless needed: proxies know to keep only `Authorization` out of their logs.
        let api_key = as_api_key.then_some(("X-Api-Key", token));
        for (name, value) in always.iter().chain(&api_key).chain(*headers) {
            text.extend([name, ": ", value, "\r\n"]);
        }
        if length > 0 {
            text.push_str(&format!("Content-Length: {length}\r\n"));
        }
        text.extend(["\r\n", body]);
        text.into_bytes()
    }
}

pub(crate) struct Response {
    pub(crate) status: u16,
    headers: Vec<(String, String)>,
    /// After a 101, the first bytes of the WebSocket.
    pub(crate) body: Vec<u8>,
    problem: Option<Problem>,
}

#[derive(Deserialize)]
struct Problem {
    code: String,
    #[serde(default)]
    detail: String,
}

impl Response {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|header| header.0.eq_ignore_ascii_case(name));
        found.map(|header| header.1.trim())
    }

    /// The hub's error code. A proxy's own refusal has none.
    pub(crate) fn code(&self) -> Option<&str> {
        self.problem.as_ref().map(|problem| &*problem.code)
    }

    pub(crate) fn detail(&self) -> &str {
        self.problem.as_ref().map_or("", |problem| &problem.detail)
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        self.header("retry-after")?.parse().ok().map(Duration::from_secs)
    }

    /// What an unwanted answer most likely means, and what to change.
    pub(crate) fn explain(&self) -> String {
        let status = self.status;
        let advice = match (status, &self.problem) {
            (401, Some(Problem { code, .. })) if code == "unauthenticated" => {
                "the token did not reach the hub; have the proxy pass Authorization or X-Api-Key"
            }
            (404, _) => "there is no hub at this path; check the path prefix in LANYARD_URL",
            (_, Some(Problem { code, detail })) => {
                return text::printable(&format!("the hub answered {status} {code}: {detail}"));
            }
            (300..400, _) => {
                // The query of a login page's address can hold a session.
                let to = self.header("location").and_then(|to| to.split(['?', '#']).next());
                return format!(
                    "HTTP {status}: redirected to {}; put the final address in LANYARD_URL or, if that is a login page, exempt /v1/ from the login",
                    text::printable(to.unwrap_or("nowhere"))
                );
            }
            (200..300, _) => {
                "a page came instead of the hub's answer, perhaps a login page; check LANYARD_URL, and exempt /v1/ from any login"
            }
            (401 | 403 | 407, _) => {
                "something in front of the hub refused the request; exempt /v1/ from its login"
            }
            (502..=504, _) => "the proxy in front of the hub cannot reach it; check the hub",
            (400, _) => "not from a hub; check the scheme and port in LANYARD_URL",
            _ => "not from a hub; check LANYARD_URL and any proxy in front of the hub",
        };
        format!("HTTP {status}: {advice}")
    }
}

pub(crate) async fn exchange(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    request: &[u8],
) -> io::Result<Response> {
    let mut response = exchange_heads(stream, request).await?;
    if response.status != 101 {
        match read_body(stream, &mut response).await {
            Ok(()) => response.problem = serde_json::from_slice(&response.body).ok(),
            // The status alone says enough about an endless or broken page.
            Err(_) => response.body.clear(),
        }
    }
    Ok(response)
}

pub(super) async fn exchange_heads(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    request: &[u8],
) -> io::Result<Response> {
    stream.write_all(request).await?;
    stream.flush().await?;
    let mut bytes = Vec::new();
    loop {
        match parse_head(&bytes)? {
            Some(interim) if matches!(interim.status, 100 | 102..200) => bytes = interim.body,
            Some(response) => return Ok(response),
            None => read_more(stream, &mut bytes).await?,
        }
    }
}

fn parse_head(bytes: &[u8]) -> io::Result<Option<Response>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(length) = head.parse(bytes).map_err(io::Error::other)? else {
        return Ok(None);
    };
    let owned = |header: &httparse::Header<'_>| {
        (header.name.to_owned(), String::from_utf8_lossy(header.value).into_owned())
    };
    Ok(Some(Response {
        status: head.code.unwrap_or_default(),
        headers: head.headers.iter().map(owned).collect(),
        body: bytes[length..].to_vec(),
        problem: None,
    }))
}

async fn read_body(
    stream: &mut (impl AsyncRead + Unpin),
    response: &mut Response,
) -> io::Result<()> {
    let chunked = response.header("transfer-encoding").is_some();
    let length = response.header("content-length").and_then(|length| length.parse().ok());
    let body = &mut response.body;
    loop {
        if chunked && let Some(whole) = join_chunks(body)? {
            *body = whole;
            return Ok(());
        }
        if !chunked && length.is_some_and(|length| body.len() >= length) {
            return Ok(());
        }
        match read_more(stream, body).await {
            Err(_) if !chunked && length.is_none() => return Ok(()),
            other => other?,
        }
    }
}

/// `None` until the last chunk is there.
fn join_chunks(mut bytes: &[u8]) -> io::Result<Option<Vec<u8>>> {
    let mut whole = Vec::new();
    loop {
        let parsed = httparse::parse_chunk_size(bytes).map_err(|_| io::ErrorKind::InvalidData)?;
        let httparse::Status::Complete((start, size)) = parsed else { return Ok(None) };
        if size == 0 {
            return Ok(Some(whole));
        }
        let end = start + size.min(MAX_BYTES as u64 * 2) as usize;
        let Some(rest) = bytes.get(end + 2..) else { return Ok(None) };
        whole.extend_from_slice(&bytes[start..end]);
        bytes = rest;
    }
}

async fn read_more(stream: &mut (impl AsyncRead + Unpin), bytes: &mut Vec<u8>) -> io::Result<()> {
    if bytes.len() >= MAX_BYTES {
        return Err(io::Error::other("the answer is over 64 KiB"));
    }
    bytes.reserve(1024);
    match stream.read_buf(bytes).await? {
        0 => Err(io::Error::other("the connection was closed")),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_are_joined_only_when_all_are_there() {
        let bytes = b"2\r\nab\r\n1\r\nc\r\n0\r\n";
        assert_eq!(join_chunks(bytes).unwrap().unwrap(), b"abc");
        assert!((0..bytes.len()).all(|cut| join_chunks(&bytes[..cut]).unwrap().is_none()));
        assert!(join_chunks(b"ffffffffffffffff\r\nab").unwrap().is_none());
    }
}
