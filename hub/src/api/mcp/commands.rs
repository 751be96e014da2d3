//! The tools that send a command, read one and cancel one.

use std::time::Duration;

use rmcp::model::CallToolResult;
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::time::Instant;

use super::{
    call::{self, Call},
    names, report,
};
use crate::{
    api::{
        arguments,
        caller::Allowed,
        wait::{Wait, while_allowed},
    },
    base::{Cursor, Error, Result},
    fleet::commands::{Seen, new::NewCommand},
    model::{
        Command, CommandState, reference,
        scope::{CommandsRead, CommandsSend},
    },
};

/// How long a cancellation waits for the agent to confirm it.
const CANCEL_WAIT: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SendArguments {
    agent: String,
    #[serde(default)]
    args: Option<Box<RawValue>>,
    idempotency_key: Option<String>,
}

pub(super) async fn send(
    call: Call,
    caller: Allowed<CommandsSend>,
    tool: &str,
    arguments: String,
) -> Result<CallToolResult> {
    let SendArguments { agent, args, idempotency_key } = call::parse(arguments)?;
    let (fleet, agent) = (&call.app.fleet, reference::public_part(&agent));
    let name = command_for(&call, &caller, tool, agent).await?;
    let mut new = NewCommand::new(name, &arguments::read("args", args.as_deref())?)?;
    drop(args);
    (new.ttl, new.timeout) = (call.times.ttl, call.times.timeout);
    new.idempotency_key = idempotency_key;
    let seen = fleet.commands.send(&caller.actor, &caller.project, agent, new).await?;

    // From here on every answer names the command, so that the model does not send it again.
    let (id, is_repeat) = (seen.command.id.clone(), seen.is_repeat);
    let following = async {
        let is_offline = is_offline(&call, &caller, &seen.command).await;
        let time = if is_offline { Duration::ZERO } else { call.times.wait };
        let wait = Wait::up_to(time, &call.app, &caller.party);
        let command = outcome(&call, &caller, seen, wait.time).await;
        let mut report = report::of(&call.app, &caller, &command, None).await?;
        if is_offline {
            report["agent_online"] = false.into();
        }
        if is_repeat {
            report["repeated"] = "An earlier call had this `idempotency_key`. This is that \
                call's command, which was not sent again."
                .into();
        }
        let has_failed = command.state.has_ended() && command.state != CommandState::Succeeded;
        Ok(call::answer(report, has_failed))
    };
    let answer = while_allowed(&call.app, &caller, following).await;
    Ok(answer.unwrap_or_else(|error| call::refusal(&error, Some(&id))))
}

/// A renamed tool stands for a command that the key spells out, or that the agent lists.
async fn command_for(
    call: &Call,
    caller: &Allowed<CommandsSend>,
    tool: &str,
    agent: &str,
) -> Result<String> {
    if names::is_usable(tool) {
        return Ok(tool.to_owned());
    }
    let is_meant = |name: &&str| names::tool_for(name) == tool;
    if let Some(name) = names::spelt_out(&caller.actor.reach).find(is_meant) {
        return Ok(name.to_owned());
    }
    let entries =
        call.app.fleet.catalogs.of_agent(&caller.actor, caller.project.key, agent).await?;
    let name = entries.iter().map(|entry| entry.name.as_str()).find(is_meant);
    name.map(str::to_owned).ok_or_else(|| Error::not_found("command on that agent"))
}

/// Whether the command waits for an agent that is not connected.
async fn is_offline<S>(call: &Call, caller: &Allowed<S>, command: &Command) -> bool {
    let agent = call.app.fleet.agents.get(&caller.actor, caller.project.key, &command.agent_id);
    command.state == CommandState::Queued && agent.await.is_ok_and(|agent| !agent.online)
}

/// The command once it has ended, or as it is after `wait`. Meanwhile the client gets its progress.
async fn outcome<S>(call: &Call, caller: &Allowed<S>, seen: Seen, wait: Duration) -> Command {
    let id = seen.command.id.clone();
    let outcome = call.app.fleet.commands.outcome(seen, Instant::now() + wait);
    let Some(listener) = &call.listener else { return outcome.await };
    tokio::select! {
        biased;
        command = outcome => command,
        never = listener.follow(&call.app, caller, &id) => match never {},
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ReadArguments {
    command_id: String,
    after: Option<Cursor>,
    wait: Option<bool>,
}

pub(super) async fn read(
    call: Call,
    caller: Allowed<CommandsRead>,
    arguments: String,
) -> Result<CallToolResult> {
    let ReadArguments { command_id, after, wait } = call::parse(arguments)?;
    let time = if wait == Some(false) { Duration::ZERO } else { call.times.wait };
    let reading = async {
        let seen = call.app.fleet.commands.find(&caller.actor, caller.project.key, &command_id);
        let (seen, wait) = (seen.await?, Wait::up_to(time, &call.app, &caller.party));
        let command = outcome(&call, &caller, seen, wait.time).await;
        if !command.state.has_ended() {
            wait.check_was_granted()?;
        }
        report::of(&call.app, &caller, &command, Some(after.unwrap_or_default())).await
    };
    Ok(call::answer(while_allowed(&call.app, &caller, reading).await?, false))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CancelArguments {
    command_id: String,
}

pub(super) async fn cancel(
    Call { app, times, .. }: Call,
    caller: Allowed<CommandsSend>,
    arguments: String,
) -> Result<CallToolResult> {
    let CancelArguments { command_id } = call::parse(arguments)?;
    let (actor, project) = (&caller.actor, caller.project.key);
    app.fleet.commands.cancel(actor, project, &command_id).await?;
    let wait = Wait::up_to(times.wait.min(CANCEL_WAIT), &app, &caller.party);
    let reading = async {
        let command = app.fleet.commands.get(actor, project, &command_id, wait.time).await?;
        report::of(&app, &caller, &command, None).await
    };
    Ok(call::answer(while_allowed(&app, &caller, reading).await?, false))
}
