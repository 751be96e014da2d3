//! `lanyard commands`

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{
    api::{self, Api},
    failure::{Exit, Failure, Result},
    output::{self, Output},
    parse, remarks,
    table::cell,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List commands, newest first
    List {
        /// Only this agent's, by name, id or token prefix
        #[arg(short, long)]
        agent: Option<String>,
        /// Only those of one `send --label`
        #[arg(long, value_name = "ID")]
        batch: Option<String>,
        /// Only those in this state
        #[arg(long, value_parser = ["queued", "sent", "succeeded", "failed", "expired", "cancelled", "interrupted"])]
        state: Option<String>,
        /// At most this many
        #[arg(long, default_value = "100", value_name = "N")]
        limit: usize,
    },
    /// Show a command and its result
    Show {
        /// Its id
        id: String,
        /// Wait this long for it to end, and exit as `send` does
        #[arg(long, value_name = "DURATION", value_parser = parse::duration)]
        wait: Option<Duration>,
    },
    /// Cancel a command, or ask its agent to stop it
    Cancel {
        /// Its id
        id: String,
        /// How long to wait for the agent to confirm
        #[arg(long, default_value = "10s", value_name = "DURATION", value_parser = parse::duration)]
        wait: Duration,
    },
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    match command {
        Command::List { agent, batch, state, limit } => {
            let all = api.project(&["commands"]).query("batch", batch.as_ref());
            let request = all.clone().query("agent", agent.as_ref()).query("state", state);
            let commands = request.list(Some(limit)).await?;
            let found_none = commands.items.is_empty();
            let columns = [
                ("ID", "/id"),
                ("AGENT", "/agent_name"),
                ("COMMAND", "/name"),
                ("STATE", "/state"),
                ("CREATED", "/created_at"),
                ("ERROR", "/error"),
            ];
            out.table(
                commands,
                &columns,
                "No commands found. `lanyard send AGENT COMMAND` sends one.",
            )?;
            if let Some(batch) = batch.filter(|_| found_none)
                && all.list(Some(1)).await?.items.is_empty()
            {
                output::note(&format!(
                    "The batch {batch} is unknown: it had no command in this project, or they are \
                     past retention."
                ));
            }
            remarks::on_namesakes(agent.as_deref(), api, out).await;
            Ok(())
        }
        Command::Show { id, wait } => {
            let command = api.project(&["commands", &id]).get().await?;
            let command =
                await_end(command, Instant::now() + wait.unwrap_or_default(), api).await?;
            out.details(&shown(command.clone(), out))?;
            wait.map_or(Ok(()), |_| verdict(&command))
        }
        Command::Cancel { id, wait } => {
            let deadline = Instant::now() + wait;
            let command = api.project(&["commands", &id, "cancel"]).wait(wait).post().await?;
            let command = await_end(command, deadline, api).await?;
            let state = cell(&command["state"]);
            out.result(&command, &[format!("{id}: {state}")])?;
            match state.as_str() {
                "cancelled" => Ok(()),
                _ if is_open(&command) => {
                    Err(Failure::with(Exit::CommandPending, "the agent has not confirmed yet"))
                }
                "interrupted" => Err(Failure::new(format!(
                    "it may still be running, or may have finished. {}",
                    cell(&command["error"])
                ))),
                _ => Err(Failure::new("it ended before it could be cancelled")),
            }
        }
    }
}

pub fn is_open(command: &Value) -> bool {
    command["state"] == "queued" || command["state"] == "sent"
}

/// The command once it has ended, or as it is at `deadline`.
pub async fn await_end(mut command: Value, deadline: Instant, api: &Api) -> Result<Value> {
    let id = cell(&command["id"]);
    let left = || deadline.saturating_duration_since(Instant::now());
    while is_open(&command) && !left().is_zero() {
        let poll = async || api.project(&["commands", &id]).wait(left()).get().await;
        match api::patiently(Some(deadline), poll).await {
            // The exit code for that would invite sending it again.
            Err(failure) if failure.code() == Some("rate_limited") => break,
            outcome => command = outcome.map_err(|failure| failure.about(&id))?,
        }
    }
    Ok(command)
}

/// Succeeds only if the command did.
pub fn verdict(command: &Value) -> Result {
    let (id, state) = (cell(&command["id"]), cell(&command["state"]));
    if is_open(command) {
        let message =
            format!("{id} is still {state}; see `lanyard commands show {id}`, or cancel it");
        return Err(Failure::with(Exit::CommandPending, message));
    }
    let cause = command["error"].as_str().map(|error| format!(": {error}")).unwrap_or_default();
    match state.as_str() {
        "succeeded" => Ok(()),
        _ => Err(Failure::with(Exit::CommandFailed, format!("{id} {state}{cause}"))),
    }
}

/// For people, arguments and result become JSON text, so that they are not laid out as fields.
pub fn shown(mut command: Value, out: Output) -> Value {
    let Some(fields) = command.as_object_mut().filter(|_| !out.is_json()) else { return command };
    for field in ["args", "result"] {
        if let Some(value) = fields.get_mut(field).filter(|value| !value.is_null()) {
            *value = value.to_string().into();
        }
        if let Some(preview) = fields.remove(&format!("{field}_preview")) {
            let place =
                if out.shows_previews() { field.into() } else { format!("{field}_preview") };
            fields.insert(place, preview.to_string().into());
        }
    }
    if let Some(bytes) = command["result_base64"].as_str().filter(|_| command["result"].is_null()) {
        command["result"] = format!("base64:{bytes}").into();
        command["result_base64"] = Value::Null;
    }
    command
}
