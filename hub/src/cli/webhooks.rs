//! `lanyard webhooks`

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::{
    api::Api,
    failure::{Exit, Failure, Result},
    output::Output,
    parse,
    secret::{Destination, Outlet},
    table::cell,
};

/// A round that is under way, and then the test's own attempt, may each wait out a slow receiver.
const TEST_PATIENCE: Duration = Duration::from_secs(45);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a webhook, and print its signing secret
    Add {
        /// Where to POST
        url: String,
        #[command(flatten)]
        choice: Choice,
        #[command(flatten)]
        to: Destination,
    },
    /// List webhooks and how they are doing
    List,
    /// Show a webhook
    Show(One),
    /// Change a webhook
    Edit {
        /// Its id, description or URL, from `list`
        id: String,
        /// A new URL to POST to
        #[arg(long, value_name = "URL")]
        to: Option<String>,
        #[command(flatten)]
        choice: Choice,
    },
    /// Stop sending; messages go on queueing
    Pause(One),
    /// Send again, starting with what has queued
    Resume(One),
    /// Delete a webhook and its queue
    Remove(One),
    /// Give a webhook a new secret, and print it
    Rotate {
        /// Its id, description or URL, from `list`
        id: String,
        /// How long requests also carry the old signature [default: 24h]
        #[arg(long, value_name = "DURATION", value_parser = parse::seconds)]
        grace: Option<u64>,
        #[command(flatten)]
        to: Destination,
    },
    /// Send a test message, and say how the receiver answered
    Test(One),
    /// List a webhook's deliveries, newest first
    Deliveries {
        /// Its id, description or URL, from `list`
        id: String,
        /// Only those in this state
        #[arg(long, value_parser = ["pending", "delivered", "failed"])]
        state: Option<String>,
        /// At most this many
        #[arg(long, default_value = "100", value_name = "N")]
        limit: usize,
    },
    /// Attempt a pending or failed delivery again now
    Retry {
        /// The webhook's id
        id: String,
        /// The delivery's id
        delivery: String,
    },
    /// List what --types can name
    Types,
}

#[derive(clap::Args)]
#[group(id = "webhook")]
pub struct One {
    /// Its id, description or URL, from `list`
    id: String,
}

#[derive(clap::Args)]
pub struct Choice {
    /// What to send, such as 'agent.*,command.failed'; '' for none
    #[arg(long, value_delimiter = ',', value_name = "TYPES")]
    types: Option<Vec<String>>,
    /// Which of the agents' events to send, such as 'deploy.*'; '' for none
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    event_names: Option<Vec<String>>,
    /// What it is for
    #[arg(long)]
    description: Option<String>,
}

impl Choice {
    fn body(self, url: Option<String>) -> Value {
        let [types, event_names] = [&self.types, &self.event_names].map(parse::list);
        json!({ "url": url, "description": self.description, "types": types, "event_names": event_names })
    }
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let one = |id: &str, rest: &[&str]| api.project(&[&["webhooks", id], rest].concat());
    let set_paused = async |id: String, paused: bool| {
        let webhook = one(&id, &[]).fields(json!({ "paused": paused })).patch().await?;
        out.result(&webhook, &[format!("{id} is {}.", cell(&webhook["status"]))])
    };
    match command {
        Command::Add { url, choice, to } => print_secret(
            to.open()?,
            &api.project(&["webhooks"]).fields(choice.body(Some(url))).post().await?,
            out,
        ),
        Command::List => {
            let columns = [
                ("ID", "/id"),
                ("URL", "/url"),
                ("STATUS", "/status"),
                ("PENDING", "/pending"),
                ("DROPPED", "/dropped"),
                ("TYPES", "/types"),
                ("EVENTS", "/event_names"),
            ];
            let webhooks = api.project(&["webhooks"]).list(None).await?;
            out.table(webhooks, &columns, "No webhooks. `lanyard webhooks add URL` creates one.")
        }
        Command::Show(One { id }) => out.details(&one(&id, &[]).get().await?),
        Command::Edit { id, to, choice } => {
            out.details(&one(&id, &[]).fields(choice.body(to)).patch().await?)
        }
        Command::Pause(One { id }) => set_paused(id, true).await,
        Command::Resume(One { id }) => set_paused(id, false).await,
        Command::Remove(One { id }) => {
            one(&id, &[]).delete().await?;
            out.result(&json!({ "id": id, "deleted": true }), &[format!("Removed {id}.")])
        }
        Command::Rotate { id, grace, to } => print_secret(
            to.open()?,
            &one(&id, &["rotate"]).fields(json!({ "grace_seconds": grace })).post().await?,
            out,
        ),
        Command::Test(One { id }) => test(&id, api, out).await,
        Command::Deliveries { id, state, limit } => {
            let columns = [
                ("ID", "/id"),
                ("TYPE", "/type"),
                ("STATE", "/state"),
                ("ATTEMPTS", "/attempts"),
                ("CREATED", "/created_at"),
                ("NEXT", "/next_attempt_at"),
                ("ERROR", "/last_error"),
            ];
            let deliveries =
                one(&id, &["deliveries"]).query("state", state).list(Some(limit)).await?;
            out.table(deliveries, &columns, "No deliveries found.")
        }
        Command::Retry { id, delivery } => {
            let due = one(&id, &["deliveries", &delivery, "retry"]).post().await?;
            out.result(&due, &[format!("{delivery} is due now.")])
        }
        Command::Types => {
            let types = api.project(&["webhook-types"]).list(None).await?;
            out.table(types, &[("TYPE", "/type"), ("SENT WHEN", "/description")], "")
        }
    }
}

fn print_secret(to: Outlet, webhook: &Value, out: Output) -> Result {
    to.put(webhook, &[cell(&webhook["secret"])], out)?;
    out.hint(&format!(
        "That is the signing secret of {}. It is shown only this once.",
        cell(&webhook["id"])
    ));
    Ok(())
}

async fn test(id: &str, api: &Api, out: Output) -> Result {
    if api.project(&["webhooks", id]).get().await?["status"] == "paused" {
        return Err(Failure::new(format!("{id} is paused; resume it first")));
    }
    let mut delivery = api.project(&["webhooks", id, "test"]).post().await?;
    let (message, deadline) = (cell(&delivery["id"]), Instant::now() + TEST_PATIENCE);
    while delivery["attempts"] == 0 && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(200)).await;
        delivery = api.project(&["webhooks", id, "deliveries", &message]).get().await?;
    }
    if delivery["state"] == "delivered" {
        return out.result(
            &delivery,
            &[format!("Delivered {message}: the receiver answered {}.", delivery["last_status"])],
        );
    }
    out.result(&delivery, &[])?;
    Err(match delivery["last_error"].as_str() {
        Some(error) => Failure::new(format!("{message} was not delivered: {error}")),
        None => Failure::with(
            Exit::CommandPending,
            format!("{message} is still queued behind other messages"),
        ),
    })
}
