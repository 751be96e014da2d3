//! The hub's own behaviour, seen through raw agents and the HTTP API, on either database.

mod agents;
pub(crate) mod batches;
mod budgets;
pub(crate) mod catalog;
mod clocks;
mod commands;
pub(crate) mod counts;
mod crowds;
mod cutting_off;
mod durability;
mod embedded;
pub(crate) mod enrollment;
mod ephemeral;
mod events;
mod forgery;
mod forgetting;
mod full_disk;
mod handshake;
mod history;
mod limits;
mod malformed;
mod misbehaviour;
pub(crate) mod output;
mod overload;
mod periods;
mod policy;
mod presence;
mod python_agent;
pub(crate) mod rotation;
mod secrets;
mod serving;
mod slots;
mod sqlite;
mod takeover;

use lanyard_tests::{Hub, HubBuilder, Minted, RawAgent, Reply, Socket, Value, json};

/// A hub with one agent, `web-1`, that is connected.
async fn connected() -> (Hub, Minted, RawAgent) {
    let hub = Hub::start().await;
    let web = hub.mint("web-1").await;
    let agent = hub.connect(&web).await;
    (hub, web, agent)
}

/// A hub that dies if it takes more than 256 MiB of memory or a minute of CPU. The cap counts
/// what is mapped, and an idle hub has mapped about 150 MiB, most of it untouched.
fn capped() -> HubBuilder {
    let caps = "ulimit -d 262144 && ulimit -t 60 && exec \"$@\"";
    // Threads' stacks count too, and there is one for each core.
    Hub::builder().under(&["sh", "-c", caps, "sh"]).env("TOKIO_WORKER_THREADS", "2")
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
