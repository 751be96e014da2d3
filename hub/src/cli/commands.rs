//! `lanyard commands`

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{
    api::Api,
    failure::{Exit, Failure, Result},
    follow,
    outcome::{await_end, is_open, shown, verdict},
    output::{self, Output},
    parse,
    period::Period,
    remarks,
    table::cell,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List commands, newest first
    List {
        /// Only this agent's, by name, id or token prefix
        #[arg(short, long)]
        agent: Option<String>,
        /// Only those of this batch
        #[arg(long, value_name = "ID")]
        batch: Option<String>,
        /// Only those in this state
        #[arg(long, value_parser = ["held", "queued", "sent", "succeeded", "failed", "expired", "cancelled", "interrupted"])]
        state: Option<String>,
        /// Only those from this API key or person, by name, email, id or prefix
        #[arg(long, value_name = "WHO")]
        sent_by: Option<String>,
        #[command(flatten)]
        period: Period,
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
    /// Print what a command wrote: as text at a terminal, and otherwise its exact bytes
    Output {
        /// Its id
        id: String,
        /// Go on until the command has ended, and exit as `send` does
        #[arg(short, long)]
        follow: bool,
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
        Command::List { agent, batch, state, sent_by, period, limit } => {
            let all = api.project(&["commands"]).query("batch", batch.as_ref());
            let request = all.clone().query("agent", agent.as_ref()).query("state", state);
            let request = period.narrow(request).query("sent_by", sent_by.as_ref());
            let mut commands = request.list(Some(limit)).await?;
            if sent_by.is_some() || period.is_given() {
                commands.check_filtered("sent_by_name", "--sent-by, --since and --until")?;
            }
            for command in commands.items.iter_mut().filter(|it| it.is_object() && !out.is_json()) {
                command["sender"] = sender(command);
            }
            let found_none = commands.items.is_empty();
            let mut columns = vec![
                ("ID", "/id"),
                ("AGENT", "/agent_name"),
                ("COMMAND", "/name"),
                ("STATE", "/state"),
                ("CREATED", "/created_at"),
                ("ERROR", "/error"),
                ("SENT BY", "/sender"),
            ];
            if out.is_terminal() {
                for command in &mut commands.items {
                    command["progress"] = follow::progress(&command["progress"]).into();
                }
                columns.splice(5.., [columns[6], ("PROGRESS", "/progress"), columns[5]]);
            }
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
            if out.is_terminal() && follow::script_output(&command).is_some() {
                let line = api.command_line(&format!("commands output {id}"));
                out.hint(&format!("`{line}` prints its output as text."));
            }
            wait.map_or(Ok(()), |_| verdict(&command))
        }
        Command::Output { id, follow } => follow::command::print(&id, follow, api, out).await,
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

/// Its name, or its id if it has none any more.
fn sender(command: &Value) -> Value {
    let name = &command["sent_by_name"];
    if name.is_null() { command["sent_by"].clone() } else { name.clone() }
}
