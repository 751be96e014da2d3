//! Terse calls to the HTTP API: `api.post("P/agents", json!({…})).await.expect(201)`.

use std::pin::Pin;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::{Client, Method, RequestBuilder, header::HeaderMap, redirect::Policy};
use rustls::{ClientConfig, RootCertStore};
use serde_json::Value;

use crate::{Certificates, EventStream, PATIENCE, certificates, within};

/// A caller of one hub. In a path, a leading `P` stands for `/v1/projects/{its project}`.
#[derive(Clone, Debug)]
pub struct Api {
    client: Client,
    url: String,
    bearer: Option<String>,
    project: String,
}

impl Api {
    /// A caller without a credential, in the project `default`.
    pub fn new(url: &str) -> Self {
        let client = client(certificates::trusting(RootCertStore::empty()));
        Self { client, url: url.into(), bearer: None, project: "default".into() }
    }

    pub fn with_key(&self, bearer: &str) -> Self {
        Self { bearer: Some(bearer.into()), ..self.clone() }
    }

    pub fn anonymous(&self) -> Self {
        Self { bearer: None, ..self.clone() }
    }

    pub fn in_project(&self, slug: &str) -> Self {
        Self { project: slug.into(), ..self.clone() }
    }

    /// The same caller, by way of another node or a proxy.
    pub fn at(&self, url: &str) -> Self {
        Self { url: url.into(), ..self.clone() }
    }

    pub fn trusting(&self, certificates: &Certificates) -> Self {
        Self { client: client(certificates.client_config()), ..self.clone() }
    }

    /// Trusts only the authority in this value of `LANYARD_CA_CERT`.
    pub fn trusting_ca_cert(&self, ca_cert: &str) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(BASE64_STANDARD.decode(ca_cert).expect("base64").into()).expect("a certificate");
        Self { client: client(certificates::trusting(roots)), ..self.clone() }
    }

    /// The base URL, without a trailing slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn get(&self, path: &str) -> Request {
        self.request("GET", path)
    }

    pub fn post(&self, path: &str, body: Value) -> Request {
        self.request("POST", path).json(&body)
    }

    pub fn put(&self, path: &str, body: Value) -> Request {
        self.request("PUT", path).json(&body)
    }

    pub fn patch(&self, path: &str, body: Value) -> Request {
        self.request("PATCH", path).json(&body)
    }

    pub fn delete(&self, path: &str) -> Request {
        self.request("DELETE", path)
    }

    /// A request without a body.
    pub fn request(&self, method: &str, path: &str) -> Request {
        let url = match path.strip_prefix('P') {
            Some(rest) => format!("{}/v1/projects/{}{rest}", self.url, self.project),
            None => format!("{}{path}", self.url),
        };
        let mut builder = self.client.request(Method::try_from(method).expect("a method"), url);
        if let Some(bearer) = &self.bearer {
            builder = builder.bearer_auth(bearer);
        }
        Request { builder, line: format!("{method} {path}") }
    }
}

/// Keeps no idle connections, which a restart of the hub would leave dead.
fn client(tls: ClientConfig) -> Client {
    let builder = Client::builder().no_proxy().redirect(Policy::none()).pool_max_idle_per_host(0);
    builder.tls_backend_preconfigured(tls).build().expect("an HTTP client")
}

/// Await it to send it.
#[must_use]
pub struct Request {
    builder: RequestBuilder,
    line: String,
}

impl Request {
    pub fn header(self, name: &str, value: &str) -> Self {
        Self { builder: self.builder.header(name, value), ..self }
    }

    /// Adds a query parameter, escaped.
    pub fn query(self, name: &str, value: &str) -> Self {
        Self { builder: self.builder.query(&[(name, value)]), ..self }
    }

    pub fn json(self, body: &Value) -> Self {
        Self { builder: self.builder.json(body), ..self }
    }

    /// These bytes, with no `Content-Type` unless [`header`](Self::header) sets one.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { builder: self.builder.body(body.into()), ..self }
    }

    /// For a hub that may be down.
    pub async fn try_send(self) -> reqwest::Result<Reply> {
        let response = self.builder.timeout(PATIENCE * 2).send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Ok(Reply::new(self.line, status, headers, response.bytes().await?.into()))
    }

    /// Expects Server-Sent Events.
    pub async fn stream(self) -> EventStream {
        let response = within(&self.line, self.builder.send()).await.expect(&self.line);
        assert_eq!(response.status(), 200, "{}: {:?}", self.line, response.text().await);
        EventStream::new(response)
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let line = self.line.clone();
        Box::pin(async move { self.try_send().await.expect(&line) })
    }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
    pub text: String,
    /// Null if the body is not JSON.
    pub json: Value,
    line: String,
}

impl Reply {
    pub(crate) fn new(line: String, status: u16, headers: HeaderMap, bytes: Vec<u8>) -> Self {
        let text = String::from_utf8_lossy(&bytes).into_owned();
        let json = serde_json::from_slice(&bytes).unwrap_or_default();
        Self { status, headers, bytes, text, json, line }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Expects `status`, and returns the JSON body.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}: {}", self.line, self.text);
        self.json.clone()
    }

    /// Expects 200, and returns the JSON body.
    #[track_caller]
    pub fn ok(&self) -> Value {
        self.expect(200)
    }

    /// Expects a page of a list.
    #[track_caller]
    pub fn items(&self) -> Vec<Value> {
        let Value::Array(items) = self.ok()["items"].take() else {
            panic!("{} is not a list: {}", self.line, self.text);
        };
        items
    }

    /// Expects a problem document, with `Retry-After` where one is due, and returns its `detail`.
    #[track_caller]
    pub fn problem(&self, status: u16, code: &str) -> String {
        let problem = self.expect(status);
        assert_eq!(problem["code"], code, "{}: {}", self.line, self.text);
        assert_eq!(self.header("content-type"), Some("application/problem+json"), "{}", self.line);
        if matches!(status, 429 | 503) {
            assert!(self.header("retry-after").is_some(), "{}: no Retry-After", self.line);
        }
        crate::text(&problem["detail"])
    }
}
