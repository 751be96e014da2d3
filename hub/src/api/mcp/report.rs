//! A command as a model is told of it.

use serde_json::{Value, json};

use super::{output, untrusted};
use crate::{
    api::{app::App, caller::Allowed},
    base::{Cursor, ErrorCode, Result},
    model::{Command, CommandState, Scope},
};

const MAX_RESULT_BYTES: usize = 16 << 10;
/// For its error, its progress, and the result that comes again with each later page of output.
const MAX_MESSAGE_BYTES: usize = 2 << 10;

/// With its output after `after`. Without that, the output comes only if the result lacks it.
pub(super) async fn of<S>(
    app: &App,
    caller: &Allowed<S>,
    command: &Command,
    after: Option<Cursor>,
) -> Result<Value> {
    let mut report = json!({
        "command_id": command.id,
        "agent_id": command.agent_id,
        "agent_name": command.agent_name,
        "state": command.state,
        "created_at": command.created_at,
        "finished_at": command.finished_at,
        "untrusted": { "name": command.name },
    });
    if let Some(advice) = advice(command) {
        report["advice"] = advice.into();
    }
    let is_later_page = after > Some(Cursor::default());
    let max = if is_later_page { MAX_MESSAGE_BYTES } else { MAX_RESULT_BYTES };
    let result = untrusted::payload(command.result.as_ref(), max);
    // That of a program which `lanyard-agent` runs has both streams.
    let has_output = result["stdout"].is_string() && result["stderr"].is_string();
    let error = untrusted::fit(json!(command.error), MAX_MESSAGE_BYTES);
    let progress = untrusted::fit(json!(command.progress), MAX_MESSAGE_BYTES);
    for (field, value) in [("result", result), ("error", error), ("progress", progress)] {
        if !value.is_null() {
            report["untrusted"][field] = value;
        }
    }
    let may_have_output = command.attempts > 0 && caller.holds(Scope::CommandsRead);
    if may_have_output && (after.is_some() || !has_output) {
        match output::read(app, caller, command, after.unwrap_or_default()).await {
            Ok(page) => {
                report["untrusted"]["output"] = page.pieces.into();
                report["next"] = json!(page.next);
                report["output_complete"] = page.complete.into();
            }
            // The outcome matters more than the output.
            Err(error) if after.is_none() && error.code() == ErrorCode::Unavailable => {
                report["output_complete"] = false.into();
            }
            Err(error) => return Err(error),
        }
    }
    caller.confirm(app).await.map(|()| report)
}

fn advice(command: &Command) -> Option<String> {
    let follow = "Do not send it again. lanyard_read_command waits for it";
    Some(match command.state {
        // A call that did not wait has the state from before any dispatch.
        CommandState::Held | CommandState::Queued => format!(
            "It has been queued, and expires at {} unless it has started by then. {follow}, and \
             lanyard_cancel_command cancels it.",
            command.expires_at
        ),
        CommandState::Sent if command.cancel_requested => {
            format!("The agent has been asked to stop it. {follow}.")
        }
        CommandState::Sent => format!("It has not ended. {follow}."),
        CommandState::Interrupted => {
            "It may have run, wholly or in part. Find out before you send it again.".into()
        }
        _ => return None,
    })
}
