//! Sending to one agent.

use std::time::Duration;

use serde_json::{Value, json};

use super::order::Order;
use crate::{
    failure::Result,
    follow::command::{Printer, outlives_ctrl_c},
    outcome::{await_end, is_open, shown, verdict, waiting},
    output,
    table::cell,
};

/// A result that comes within this time needs no second request.
const FIRST_WAIT: Duration = Duration::from_secs(2);
/// Between repeats, since a hub without room for another waiting request answers at once.
const PAUSE: Duration = Duration::from_millis(250);

pub async fn send(order: &Order<'_>) -> Result {
    let Order { api, out, .. } = *order;
    if order.options.no_wait {
        let command = order.place(None).await?;
        return out.result(&command, &[cell(&command["id"])]);
    }
    let mut command = order.place((!order.is_live()).then(|| order.left().min(FIRST_WAIT))).await?;
    let (id, state) = (cell(&command["id"]), cell(&command["state"]));
    if order.is_live() {
        outlives_ctrl_c(&id, api);
    } else if is_open(&command) && !order.left().is_zero() {
        out.hint(&waiting(&id, &state));
    }
    let mut printer = Printer::new(out);
    match follow(command.clone(), &mut printer, order).await {
        // A key that may send and not read learns the result by repeating its request.
        Err(failure) if failure.code() == Some("permission_denied") => {
            while is_open(&command) && !order.left().is_zero() {
                tokio::time::sleep(PAUSE.min(order.left())).await;
                command = order.place(Some(order.left())).await?;
            }
        }
        ended => command = ended?,
    }
    conclude(command, &mut printer, order)
}

/// The command once it has ended or the wait is over. Its output is printed if that is wanted.
pub async fn follow(command: Value, printer: &mut Printer, order: &Order<'_>) -> Result<Value> {
    let (id, api) = (cell(&command["id"]), order.api);
    if !order.is_live() {
        return await_end(command, order.deadline, api).await;
    }
    match printer.follow(&command, order.deadline, api).await {
        Err(failure) if failure.is_hub_too_old() => order.excuse(&failure),
        Err(failure) if failure.code() == Some("rate_limited") => {}
        followed => followed.map_err(|failure| failure.about(&id))?,
    }
    match order.left().is_zero() {
        true => Ok(api.project(&["commands", &id]).get().await.unwrap_or(command)),
        false => await_end(command, order.deadline, api).await,
    }
}

/// Prints the result, and succeeds only if the command did.
pub fn conclude(command: Value, printer: &mut Printer, order: &Order<'_>) -> Result {
    let out = order.out;
    if order.is_live() && out.is_json() {
        output::line(&json!({"command": command}).to_string())?;
    } else if !(order.is_live() && printer.add_result(&command)?) {
        let command = shown(command.clone(), out);
        out.result(&command, Option::as_slice(&command["result"].as_str().map(str::to_owned)))?;
        if let Some(preview) = command["result_preview"].as_str() {
            out.hint(&format!(
                "That is MessagePack which JSON cannot hold. It reads as: {preview}"
            ));
        }
    }
    verdict(&command)
}
