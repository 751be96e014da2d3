//! Waiting for a command to end, and saying how it did.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{
    api::Api,
    failure::{Exit, Failure, Result},
    output::Output,
    patience::patiently,
    table::cell,
};

pub const OPEN_STATES: [&str; 3] = ["held", "queued", "sent"];

/// The end of a wait that has this limit, or none.
pub fn deadline(limit: Option<Duration>) -> Instant {
    Instant::now() + limit.unwrap_or(Duration::from_secs(u32::MAX.into()))
}

pub fn is_open(command: &Value) -> bool {
    OPEN_STATES.iter().any(|state| command["state"] == *state)
}

/// What is said of a command that takes a while.
pub fn waiting(id: &str, state: &str) -> String {
    format!("{id} is {state}. Waiting; Ctrl-C does not cancel it.")
}

/// The command once it has ended, or as it is at `deadline`.
pub async fn await_end(mut command: Value, deadline: Instant, api: &Api) -> Result<Value> {
    let id = cell(&command["id"]);
    let left = || deadline.saturating_duration_since(Instant::now());
    while is_open(&command) && !left().is_zero() {
        let poll = async || api.project(&["commands", &id]).wait(left()).get().await;
        match patiently(Some(deadline), poll).await {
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
            let place = if out.is_terminal() { field.into() } else { format!("{field}_preview") };
            fields.insert(place, preview.to_string().into());
        }
    }
    if let Some(bytes) = command["result_base64"].as_str().filter(|_| command["result"].is_null()) {
        command["result"] = format!("base64:{bytes}").into();
        command["result_base64"] = Value::Null;
    }
    command
}
