//! The Rust SDK's driver for the conformance suite. ../README.md says what a driver does.

mod commands;
mod orders;
mod vectors;

use std::{env, fs, net::SocketAddr, process::exit, sync::Arc, thread, time::Duration};

use lanyard_agent::{
    Agent, Builder, Credential, CredentialFile, Error, Settings, Spool, State, Stopped, WhenFull,
    enroll,
};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader, stdin};

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let options = env::args().nth(1).expect("the options");
    let options: Value = serde_json::from_str(&options).expect("JSON");
    if options["vectors"].is_object() {
        return println!("{}", vectors::run(&options["vectors"]));
    }
    let held = Arc::new(commands::Held::default());
    let start = async { commands::add(builder(&options).await?, &held).start().await };
    let agent = start.await.unwrap_or_else(|error| {
        println!("{}", json!({"failed": error.to_string()}));
        exit(2)
    });
    tokio::spawn(report_states(agent.clone()));

    let orders = Arc::new(orders::Orders::new(agent, held));
    let mut lines = BufReader::new(stdin()).lines();
    while let Ok(Some(line)) = lines.next_line().await {
        tokio::spawn(orders.clone().obey(serde_json::from_str(&line).expect("an order")));
    }
}

async fn builder(options: &Value) -> Result<Builder, Error> {
    let settings = Settings::from_env();
    let variable = |name| settings.get(name).unwrap_or_default();
    let millis = |value: &Value| Duration::from_millis(value.as_u64().expect("milliseconds"));
    if let Some(name) = options["enroll"].as_str() {
        let file = CredentialFile::new(variable("LANYARD_CREDENTIAL_FILE"));
        enroll(&settings.endpoint()?, &variable("LANYARD_ENROLLMENT_TOKEN"), name, &file).await?;
    }
    let mut builder = match options["dial"]["hosts"].as_str().map(str::to_owned) {
        Some(hosts) => {
            let hub = settings.endpoint()?.timeout(millis(&options["dial"]["timeout_ms"]));
            let credential =
                Credential::new(&variable("LANYARD_TOKEN"), &variable("LANYARD_SECRET"));
            Agent::builder(hub.resolver(move |_, _| Ok(resolve(&hosts))), credential?)
        }
        None => settings.builder()?,
    };
    builder = builder.backoff(millis(&options["backoff_ms"][0]), millis(&options["backoff_ms"][1]));
    if let Some(slots) = options["slots"].as_u64() {
        builder = builder.max_concurrent_commands(slots as usize);
    }
    if let Some(bytes) = options["buffer_bytes"].as_u64() {
        builder = builder.buffer_bytes(bytes as usize);
    }
    if options["drop_oldest"] == true {
        builder = builder.when_full(WhenFull::DropOldest);
    }
    // No other SDK has one.
    if let Some(path) = options["spool"].as_str() {
        builder = builder.spool(Spool::new(path));
    }
    Ok(if options["send_only"] == true { builder.send_only() } else { builder })
}

fn resolve(hosts: &str) -> Vec<SocketAddr> {
    let listed: Vec<(String, u16)> =
        serde_json::from_slice(&fs::read(hosts).expect("the file")).expect("addresses");
    while listed.is_empty() {
        thread::park();
    }
    listed
        .iter()
        .map(|(ip, port)| SocketAddr::new(ip.parse().expect("an address"), *port))
        .collect()
}

async fn report_states(agent: Agent) {
    let mut states = agent.states();
    while let Some(state) = states.next().await {
        let report = match state {
            State::Online => json!({"state": "online", "id": agent.id()}),
            State::Offline(failure) => {
                let stage = failure.stage.to_string().to_lowercase();
                json!({"state": "offline", "stage": stage, "message": failure.message})
            }
            State::Stopped(why) => {
                let reason = match why {
                    Stopped::Revoked => "revoked",
                    Stopped::Expired => "expired",
                    Stopped::Rejected(_) => "rejected",
                    _ => "shut_down",
                };
                json!({"state": "stopped", "reason": reason, "message": why.to_string()})
            }
            _ => json!({"state": "connecting"}),
        };
        println!("{report}");
    }
}
