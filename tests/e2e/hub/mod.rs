//! The hub's own behaviour, seen through raw agents and the HTTP API, on either database.

mod agents;
mod commands;
mod cutting_off;
mod durability;
mod enrollment;
mod events;
mod forgery;
mod handshake;
mod overload;
mod policy;
mod presence;
mod python_agent;
mod rotation;
mod secrets;
mod serving;

use lanyard_tests::{Hub, Minted, RawAgent, Reply, Socket, Value, json};

/// A hub with one agent, `web-1`, that is connected.
async fn connected() -> (Hub, Minted, RawAgent) {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let agent = hub.connect(&web).await;
    (hub, web, agent)
}

/// Expects the upgrade to be refused.
pub(crate) async fn refusal(url: &str, token: &str) -> Reply {
    *Socket::open(url, token).await.expect_err("the upgrade is refused")
}

pub(crate) fn numbers(range: impl Iterator<Item = u64>) -> Vec<Value> {
    range.map(|number| json!(number)).collect()
}

fn field(items: &[Value], name: &str) -> Vec<Value> {
    items.iter().map(|item| item[name].clone()).collect()
}

fn in_seconds(seconds: i64) -> String {
    (jiff::Timestamp::now() + jiff::SignedDuration::from_secs(seconds)).to_string()
}
