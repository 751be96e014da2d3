//! Sending to any one agent of a pool.

use serde_json::json;

use super::{one, order::Order};
use crate::{
    batch,
    failure::{Exit, Failure, Result},
    follow::{Watch, command::Printer},
    output,
    patience::patiently,
    status_area,
    table::cell,
};

/// Once an agent has taken the job, it is shown as a command sent to that agent would be.
pub async fn send(order: &Order<'_>) -> Result {
    let Order { api, out, deadline, .. } = *order;
    let id = cell(&order.place(None).await?["batch"]);
    batch::outlives_ctrl_c(&id, api);
    let mut watch = Watch::start(&id, deadline, api, out).await?;
    let commands = api.project(&["commands"]).query("batch", Some(&id));
    let (mut printer, mut has_explained) = (Printer::new(out), false);
    loop {
        while is_waiting(&watch) && !watch.is_over() {
            if !std::mem::replace(&mut has_explained, true) {
                out.hint(&format!("{id} waits for an agent that is online and has a free slot."));
            }
            watch.change().await?;
        }
        let listed = patiently(Some(deadline), async || commands.list(Some(1)).await).await?;
        let Some(command) = listed.items.into_iter().next().filter(|_| !is_waiting(&watch)) else {
            if watch.is_over() {
                return untaken(&watch, order);
            }
            watch.change().await?;
            continue;
        };
        out.hint(&format!("{} took it as {}.", cell(&command["agent_name"]), cell(&command["id"])));
        tokio::select! {
            ended = one::follow(command, &mut printer, order) => match ended {
                Err(failure) if failure.code() == Some("not_found") => {}
                ended => return one::conclude(ended?, &mut printer, order),
            },
            given_back = until_given_back(&mut watch) => given_back?,
        }
        status_area::erase();
    }
}

fn is_waiting(watch: &Watch<'_>) -> bool {
    watch.batch.counts().of("held") > 0
}

/// An agent may give a job back unstarted.
async fn until_given_back(watch: &mut Watch<'_>) -> Result {
    while !is_waiting(watch) {
        if watch.is_over() {
            std::future::pending::<()>().await;
        }
        watch.change().await?;
    }
    Ok(())
}

fn untaken(watch: &Watch<'_>, order: &Order<'_>) -> Result {
    let batch = &watch.batch;
    if order.out.is_json() {
        output::line(&json!({"batch": batch.0}).to_string())?;
    }
    let (exit, message) = match batch.state() {
        "finished" => (Exit::CommandFailed, format!("no agent took {} within its TTL", batch.id())),
        "running" => (Exit::CommandPending, format!("no agent has taken {} yet", batch.id())),
        _ => return batch.verdict(0, order.api),
    };
    let mut failure = Failure::with(exit, message);
    failure.advice = batch.next_steps(order.api);
    Err(failure)
}
