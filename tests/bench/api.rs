//! The owner's calls to the HTTP API, on connections that are kept open.

use std::{ops::Range, time::Instant};

use futures_util::{StreamExt, stream};
use lanyard_tests::{Minted, PATIENCE, Value, json, text};
use reqwest::{Client, Method, RequestBuilder};
use rustls::ClientConfig;

use crate::results::Sample;

/// How often a call is timed, unless that takes longer than [`TIMING_SECONDS`].
const TIMINGS: usize = 50;
const TIMING_SECONDS: f64 = 0.5;
const MINTING: usize = 64;

/// A path without a leading slash is below the project `default`. Clones share connections.
#[derive(Clone)]
pub struct Api {
    client: Client,
    url: String,
    key: String,
    tls: ClientConfig,
}

impl Api {
    pub fn new(url: String, key: &str, tls: ClientConfig) -> Self {
        let client = Client::builder().no_proxy().timeout(PATIENCE);
        let client = client.tls_backend_preconfigured(tls.clone()).build().expect("a client");
        Self { client, url, key: key.into(), tls }
    }

    /// The same caller with connections of its own, for another thread.
    pub fn detached(&self) -> Self {
        Self::new(self.url.clone(), &self.key, self.tls.clone())
    }

    /// The same caller, with a new connection for each request.
    pub fn unpooled(&self) -> lanyard_tests::Api {
        lanyard_tests::Api::new(&self.url).with_key(&self.key)
    }

    pub fn with_key(&self, key: &str) -> Self {
        Self { key: key.into(), ..self.clone() }
    }

    /// Another caller, who is an admin.
    pub async fn with_new_key(&self) -> Self {
        self.with_key(&text(&self.post("/v1/api-keys", &json!({"name": "other"})).await["key"]))
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.anonymous(method, path).bearer_auth(&self.key)
    }

    pub fn anonymous(&self, method: Method, path: &str) -> RequestBuilder {
        let project = if path.starts_with('/') { "" } else { "/v1/projects/default/" };
        self.client.request(method, format!("{}{project}{path}", self.url))
    }

    pub async fn get(&self, path: &str) -> Value {
        answer(self.request(Method::GET, path)).await
    }

    pub async fn get_bytes(&self, path: &str) -> Vec<u8> {
        send(self.request(Method::GET, path)).await
    }

    pub async fn post(&self, path: &str, body: &Value) -> Value {
        answer(self.request(Method::POST, path).json(body)).await
    }

    pub async fn mint(&self, numbers: Range<usize>) -> Vec<Minted> {
        let mint = async |number| {
            let agent = json!({"name": format!("agent-{number}")});
            Minted::from_json(&self.post("agents", &agent).await)
        };
        stream::iter(numbers).map(mint).buffered(MINTING).collect().await
    }

    pub async fn online(&self) -> usize {
        self.get("fleet").await["online"].as_u64().expect("a count") as usize
    }

    /// Runs the command `echo` on `agent`, and expects `text` back.
    pub async fn echo(&self, agent: &Minted, text: &str) {
        let path = format!("agents/{}/commands?wait=50", agent.id);
        let command = self.post(&path, &json!({"name": "echo", "args": text})).await;
        assert!(command["result"] == text, "the command is {}", command["state"]);
    }

    /// Repeats a `GET`.
    pub async fn time(&self, path: &str) -> Timing {
        let answer = self.get(path).await;
        let (mut times, first) = (Sample::default(), Instant::now());
        while times.len() < 3
            || times.len() < TIMINGS && first.elapsed().as_secs_f64() < TIMING_SECONDS
        {
            let started = Instant::now();
            self.get_bytes(path).await;
            times.add_millis(started.elapsed());
        }
        Timing { median_ms: times.median(), calls: times.len() + 1, answer }
    }

    /// The median milliseconds of a list that must have `items` items.
    pub async fn time_list(&self, path: &str, items: usize) -> f64 {
        let timing = self.time(path).await;
        assert_eq!(timing.items(), Some(items), "the items of {path}");
        timing.median_ms
    }
}

pub struct Timing {
    pub median_ms: f64,
    /// With the first, which warms the caches and is not timed.
    pub calls: usize,
    pub answer: Value,
}

impl Timing {
    /// How many the answer has, if it is a list.
    pub fn items(&self) -> Option<usize> {
        self.answer["items"].as_array().map(Vec::len)
    }
}

async fn send(request: RequestBuilder) -> Vec<u8> {
    let response = request.send().await.expect("the API answers");
    let (status, url) = (response.status(), response.url().clone());
    let body = response.bytes().await.expect("the whole answer");
    assert!(status.is_success(), "{url}: {status}: {}", String::from_utf8_lossy(&body));
    body.into()
}

/// Expects a success.
pub async fn answer(request: RequestBuilder) -> Value {
    serde_json::from_slice(&send(request).await).expect("the answer is JSON")
}
