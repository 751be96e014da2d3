//! A minimal agent. Set the three variables that `lanyard agents add` prints, then run it with
//! `cargo run --example agent`.

use std::{process::ExitCode, time::Duration};

use lanyard_agent::{Agent, Error, Stopped};
use serde_json::{Value, json};

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run().await {
        Ok(why) => eprintln!("stopped: {why}"),
        Err(error) => eprintln!("error: {error}"),
    }
    ExitCode::FAILURE
}

async fn run() -> Result<Stopped, Error> {
    let agent = Agent::from_env()?
        .on_command("ping", |_: Value| async { Ok("pong") })
        .on_command("echo", |args: Value| async { Ok(args) })
        .connect()
        .await?;
    println!("connected");

    let mut count = 0;
    loop {
        count += 1;
        agent.emit("tick", &json!({ "count": count })).await?;
        if let Ok(why) = tokio::time::timeout(Duration::from_secs(5), agent.stopped()).await {
            return Ok(why);
        }
    }
}
