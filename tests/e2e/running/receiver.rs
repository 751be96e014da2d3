//! A webhook's receiver, on loopback.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use lanyard_tests::{Value, eventually, eventually_some};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    sync::watch,
};

/// The arguments with which a hub may send to one.
pub const ALLOW_LOOPBACK: [&str; 2] = ["--webhook-allowed-targets", "127.0.0.1"];

pub struct Receiver {
    pub url: String,
    requests: Arc<Mutex<Vec<Received>>>,
    /// The status and any further headers. While there is none, requests are held.
    answer: watch::Sender<Option<String>>,
}

#[derive(Clone, Debug, serde::Serialize)]
pub struct Received {
    pub headers: BTreeMap<String, String>,
    pub body: String,
    pub json: Value,
    answered: bool,
}

impl Received {
    pub fn id(&self) -> &str {
        &self.headers["webhook-id"]
    }
}

impl Receiver {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let (answer, answers) = watch::channel(Some("200 OK".to_owned()));
        let requests = Arc::new(Mutex::default());
        let seen = Arc::clone(&requests);
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serve(BufReader::new(stream), seen.clone(), answers.clone()));
            }
        });
        Self { url, requests, answer }
    }

    /// From now on, and to the requests that are being held.
    pub fn answer(&self, head: &str) {
        self.answer.send_replace(Some(head.into()));
    }

    pub fn hold(&self) {
        self.answer.send_replace(None);
    }

    pub fn requests(&self) -> Vec<Received> {
        self.requests.lock().unwrap().clone()
    }

    /// How many requests have had their answer chosen.
    pub fn answered(&self) -> usize {
        self.requests().iter().filter(|request| request.answered).count()
    }

    pub async fn wait(&self, count: usize) -> Vec<Received> {
        let enough = async || self.requests.lock().unwrap().len() >= count;
        eventually(&format!("{count} webhook requests"), enough).await;
        self.requests()
    }

    /// The `data` of the first message of this type.
    pub async fn wait_for(&self, kind: &str) -> Value {
        let find = async || self.requests().into_iter().find(|it| it.json["type"] == kind);
        eventually_some(kind, find).await.json["data"].take()
    }
}

async fn serve(
    mut stream: BufReader<TcpStream>,
    seen: Arc<Mutex<Vec<Received>>>,
    mut answers: watch::Receiver<Option<String>>,
) -> Option<()> {
    loop {
        let (mut headers, mut line) = (BTreeMap::new(), String::new());
        while line != "\r\n" {
            line.clear();
            stream.read_line(&mut line).await.ok().filter(|read| *read > 0)?;
            let header = line.trim_end().split_once(": ");
            headers.extend(header.map(|(name, value)| (name.to_lowercase(), value.to_owned())));
        }
        let mut body = vec![0; headers.get("content-length").map_or(0, |n| n.parse().unwrap())];
        stream.read_exact(&mut body).await.ok()?;
        let json = serde_json::from_slice(&body).unwrap_or_default();
        // Chosen first, so that a test which has seen the request cannot change its answer.
        let chosen = answers.borrow().clone();
        let body = String::from_utf8(body).unwrap();
        let index = {
            let mut seen = seen.lock().unwrap();
            seen.push(Received { headers, body, json, answered: false });
            seen.len() - 1
        };
        let head = match chosen {
            Some(head) => head,
            None => answers.wait_for(Option::is_some).await.ok()?.clone()?,
        };
        seen.lock().unwrap()[index].answered = true;
        let answer = format!("HTTP/1.1 {head}\r\ncontent-length: 0\r\n\r\n");
        stream.write_all(answer.as_bytes()).await.ok()?;
    }
}
