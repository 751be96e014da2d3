//! Webhooks, against a receiver on loopback.

mod access;
mod delivery;
mod messages;

use std::collections::BTreeSet;

use lanyard_tests::{Api, Hub, Output, Program, Value, eventually_some, json, text};

use super::receiver::{ALLOW_LOOPBACK, Received, Receiver};

struct Hook {
    path: String,
    secret: String,
}

impl Hook {
    async fn add(api: &Api, url: &str, mut body: Value) -> Self {
        body["url"] = url.into();
        let made = api.post("P/webhooks", body).await.expect(201);
        Self { path: format!("P/webhooks/{}", text(&made["id"])), secret: text(&made["secret"]) }
    }

    /// Queues a test message, and returns its delivery's path.
    async fn test(&self, api: &Api) -> String {
        let delivery = api.post(&format!("{}/test", self.path), json!({})).await.expect(202);
        format!("{}/deliveries/{}", self.path, text(&delivery["id"]))
    }

    async fn pause(&self, api: &Api, paused: bool) {
        api.patch(&self.path, json!({"paused": paused})).await.ok();
    }

    async fn drained(&self, api: &Api) -> Value {
        wait_until(api, &self.path, |webhook| webhook["pending"] == 0).await
    }
}

async fn wait_until(api: &Api, path: &str, holds: impl Fn(&Value) -> bool) -> Value {
    eventually_some(path, async || Some(api.get(path).await.ok()).filter(&holds)).await
}

async fn start(choice: Value) -> (Hub, Receiver, Hook) {
    let (hub, receiver) = (Hub::with(&ALLOW_LOOPBACK).await, Receiver::start().await);
    let hook = Hook::add(&hub, &receiver.url, choice).await;
    (hub, receiver, hook)
}

fn numbers(range: std::ops::Range<u64>) -> Vec<Value> {
    range.map(Value::from).collect()
}

/// The events' data, each message once.
fn event_numbers(requests: &[Received]) -> Vec<u64> {
    let distinct: BTreeSet<_> = requests
        .iter()
        .filter_map(|it| Some((it.json["data"]["data"].as_u64()?, it.id())))
        .collect();
    distinct.into_iter().map(|(number, _)| number).collect()
}

async fn verify(secret: &str, request: &Received) -> Output {
    let script = "import json, sys, standardwebhooks\n\
        secret, request = json.load(sys.stdin)\n\
        print(standardwebhooks.Webhook(secret).verify(request['body'], request['headers'])['type'])";
    Program::tool("python3").args(["-c", script]).stdin(json!([secret, request]).to_string()).await
}
