//! The Rust SDK and the `lanyard-agent` program, against real hubs and what stands in the way.

pub mod catalog;
mod embedding;
pub mod enrollment;
mod events;
pub mod front;
mod handlers;
mod newcomer;
pub mod program;
pub mod reader;
pub mod rotation;
mod spool;
mod starting;

use std::{fs, path::PathBuf, time::Duration};

use lanyard_agent::{Agent, Builder, Endpoint, Settings};
use lanyard_tests::{Hub, Minted, PATIENCE, Program, Value, json, within};
use tempfile::TempDir;

/// A hub with one agent, `web-1`.
pub async fn fleet() -> (Hub, Minted) {
    fleet_with(&[]).await
}

pub async fn fleet_with(args: &[&str]) -> (Hub, Minted) {
    let hub = Hub::with(args).await;
    let web = hub.mint("web-1").await;
    (hub, web)
}

/// Unlike `Endpoint::new`, it ignores the proxy of whoever runs the tests.
fn endpoint(url: &str) -> Endpoint {
    Settings::new().set("LANYARD_URL", url).endpoint().unwrap()
}

pub fn settings(url: &str, agent: &Minted) -> Settings {
    agent.env(url).into_iter().fold(Settings::new(), |all, (name, value)| all.set(name, value))
}

fn builder(url: &str, agent: &Minted) -> Builder {
    eager(settings(url, agent).builder().unwrap())
}

fn builder_at(hub: Endpoint, agent: &Minted) -> Builder {
    eager(Agent::builder(hub, credential(agent)))
}

/// Retries within a test's patience.
fn eager(builder: Builder) -> Builder {
    builder.backoff(Duration::from_millis(20), Duration::from_millis(300)).connect_timeout(PATIENCE)
}

pub fn credential(agent: &Minted) -> lanyard_agent::Credential {
    lanyard_agent::Credential::new(&agent.token, &agent.secret).unwrap()
}

/// A credential file, as `lanyard agents add` prints it.
pub fn credential_file(dir: &TempDir, url: &str, agent: &Minted) -> PathBuf {
    let lines = agent.env(url).map(|(name, value)| format!("{name}={value}\n"));
    let (draft, path) = (dir.path().join("draft"), dir.path().join("credential"));
    fs::write(&draft, lines.concat()).unwrap();
    fs::rename(draft, &path).unwrap();
    path
}

/// `lanyard-agent ARGS`, on a machine that has no credential yet.
fn agent_program(args: &[&str]) -> Program {
    Program::built("lanyard-agent").args(args).without_env("XDG_STATE_HOME")
}

/// Emits `value` and waits until the hub has stored it.
async fn deliver(agent: &Agent, value: u64) {
    let receipt = agent.emit("tick", &value).await.unwrap();
    within("the acknowledgement", receipt.acknowledged()).await.unwrap();
}

/// Sends a command without arguments to `web-1`, and returns its id.
pub async fn send(hub: &Hub, name: &str) -> String {
    hub.send_command("web-1", json!({"name": name})).await
}

/// Sends a command to `web-1`, and returns it once it has ended.
pub async fn ask(hub: &Hub, command: Value) -> Value {
    hub.post("P/agents/web-1/commands?wait=60", command).await.expect(201)
}

#[track_caller]
pub fn assert_says(said: impl ToString, parts: &[&str]) {
    let said = said.to_string();
    for part in parts {
        assert!(said.contains(part), "expected {part:?} in: {said}");
    }
}
