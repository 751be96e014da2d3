//! `lanyard batches`

use serde_json::Value;

use crate::{
    api::Api,
    batch::{self, Batch},
    failure::{Exit, Failure, Result},
    follow::{self, Watch},
    interrupt,
    outcome::{deadline, shown},
    output::Output,
    table::count,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List batches, newest first
    List {
        /// Only those in this state
        #[arg(long, value_parser = ["running", "paused", "halted", "cancelled", "finished"])]
        state: Option<String>,
        /// At most this many
        #[arg(long, default_value = "100", value_name = "N")]
        limit: usize,
    },
    /// Show a batch
    Show(Followed),
    /// Start no more of its commands; those that are running go on
    Pause {
        /// Its id
        id: String,
    },
    /// Go on with a paused or halted batch, and count its failures afresh
    Resume(Followed),
    /// Cancel the commands that have not started, and ask the running ones to stop
    Cancel {
        /// Its id
        id: String,
    },
    /// Send the same again, as a new batch, to the agents that did not succeed
    Retry {
        #[command(flatten)]
        batch: Followed,
        /// Leave out the commands that are still running, in place of waiting for them
        #[arg(long)]
        no_wait: bool,
    },
}

#[derive(clap::Args)]
pub struct Followed {
    /// Its id
    id: String,
    /// Show output and outcomes until it finishes or stops, and exit as `send` does
    #[arg(short, long)]
    follow: bool,
}

pub async fn run(command: Command, api: &Api, out: Output) -> Result {
    let act = async |id: &str, verb| api.project(&["batches", id, verb]).post().await.map(Batch);
    match command {
        Command::List { state, limit } => list(state, limit, api, out).await,
        Command::Show(Followed { id, follow }) => {
            let batch = Batch::get(&id, api).await?;
            if follow {
                return follow_to_rest(batch, 0, api, out).await;
            }
            out.details(&shown(batch.0.clone(), out))?;
            batch.next_steps(api).iter().for_each(|line| out.hint(line));
            Ok(())
        }
        Command::Pause { id } => report(&act(&id, "pause").await?, "left to finish", api, out),
        Command::Cancel { id } => report(&act(&id, "cancel").await?, "asked to stop", api, out),
        Command::Resume(Followed { id, follow }) => {
            let batch = act(&id, "resume").await?;
            if !follow {
                return report(&batch, "", api, out);
            }
            out.hint(&format!("Resumed {id} ({}).", batch.counts()));
            let known = batch.counts().ended();
            follow_to_rest(batch, known, api, out).await
        }
        Command::Retry { batch: Followed { id, follow }, no_wait } => {
            if !no_wait {
                await_running(&id, api, out).await?;
            }
            let batch = act(&id, "retry").await?;
            let agents = count(batch.counts().all(), "agent");
            out.hint(&format!("Sent again to {agents} as {}.", batch.id()));
            if follow {
                return follow_to_rest(batch, 0, api, out).await;
            }
            out.result(&batch.0, &[batch.id()])?;
            batch.next_steps(api).iter().for_each(|line| out.hint(line));
            Ok(())
        }
    }
}

async fn list(state: Option<String>, limit: usize, api: &Api, out: Output) -> Result {
    let mut batches = api.project(&["batches"]).query("state", state).list(Some(limit)).await?;
    for batch in batches.items.iter_mut().filter(|batch| !out.is_json() && batch.is_object()) {
        let targets = match (batch["selector"].as_str(), batch["any"] == true) {
            (Some(selector), true) => format!("any of {selector}"),
            (Some(selector), false) => selector.to_owned(),
            (None, _) => "a list".to_owned(),
        };
        batch["selector"] = Value::from(targets);
        batch["counts"] = Batch(batch.clone()).counts().to_string().into();
    }
    let columns = [
        ("ID", "/id"),
        ("COMMAND", "/name"),
        ("TO", "/selector"),
        ("STATE", "/state"),
        ("CREATED", "/created_at"),
        ("AGENTS", "/counts"),
    ];
    out.table(batches, &columns, "No batches found. `lanyard send --label …` starts one.")
}

/// `fate` is what becomes of the commands that are running, if the batch has stopped.
fn report(batch: &Batch, fate: &str, api: &Api, out: Output) -> Result {
    out.result(&batch.0, &[format!("{}: {}", batch.id(), batch.state())])?;
    if let running @ 1.. = batch.counts().of("sent")
        && batch.state() != "running"
    {
        out.hint(&format!("{} still running: {fate}.", count(running, "command")));
    }
    batch.next_steps(api).iter().for_each(|line| out.hint(line));
    Ok(())
}

async fn follow_to_rest(batch: Batch, known: u64, api: &Api, out: Output) -> Result {
    batch::outlives_ctrl_c(&batch.id(), api);
    let watch = Watch::new(batch, deadline(None), api, out);
    follow::batch::show(watch, known, api, out).await?.verdict(0, api)
}

/// A retry leaves out what is still running, and some of that may yet fail.
async fn await_running(id: &str, api: &Api, out: Output) -> Result {
    let batch = Batch::get(id, api).await?;
    if batch.state() == "running" || batch.counts().of("sent") == 0 {
        return Ok(());
    }
    interrupt::say(vec![format!("{id} was not retried.")]);
    match Watch::new(batch, deadline(None), api, out).settle().await?.counts().of("sent") {
        0 => Ok(()),
        running => Err(Failure::with(
            Exit::CommandPending,
            format!(
                "{id} still has {} running; --no-wait retries the others",
                count(running, "command")
            ),
        )),
    }
}
