//! A minimal agent. Set the three variables that `lanyard agents add` prints, then run it with
//! `cargo run --example agent`.

use std::{io::Write, process::ExitCode, time::Duration};

use lanyard_agent::{Agent, CommandError, Context, Description, Error, Stopped};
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
        .on_command_with("count", count_to)
        .describe("count", Description::new("Counts to a number, one a second.").read_only())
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

async fn count_to(last: u64, command: Context) -> Result<(), CommandError> {
    for number in 1..=last {
        tokio::time::sleep(Duration::from_secs(1)).await;
        writeln!(command.stdout(), "{number}")?;
        command.progress(number, last, "counting");
    }
    Ok(())
}
