//! `P/commands`: reading and cancelling them. [`sending`](super::sending) makes them.

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::Allowed,
    extract::{Paging, Params, Target},
    json_object::JsonObject,
    wait::{Wait, WaitParams, while_allowed},
};
use crate::{
    base::{Error, Page, Result, Timestamp, Window},
    model::{
        Command, CommandFilter, CommandState, Metadata, Period, Progress,
        payload::shown,
        reference,
        scope::{CommandsRead, CommandsSend},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_commands))
        .routes(routes!(show_command))
        .routes(routes!(cancel_command))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Command)]
pub(crate) struct CommandView {
    id: String,
    agent_id: String,
    agent_name: String,
    /// Shared by the commands of one send to many.
    batch: Option<String>,
    name: String,
    #[schema(value_type = Value)]
    args: Option<Box<RawValue>>,
    /// The MessagePack bytes, if JSON cannot hold the arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    args_base64: Option<String>,
    /// The nearest JSON to those bytes, for showing to people.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    args_preview: Option<Box<RawValue>>,
    state: CommandState,
    #[schema(value_type = Value)]
    result: Option<Box<RawValue>>,
    /// The MessagePack bytes, if JSON cannot hold the result.
    #[serde(skip_serializing_if = "Option::is_none")]
    result_base64: Option<String>,
    /// The nearest JSON to those bytes, for showing to people.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    result_preview: Option<Box<RawValue>>,
    error: Option<String>,
    /// The latest that its handler has reported.
    progress: Option<Progress>,
    /// Its sender's id, as the audit log has it. Null if an older release stored the command.
    sent_by: Option<String>,
    /// The API key's name or the person's email address.
    sent_by_name: Option<String>,
    /// What its sender noted on it.
    #[schema(value_type = JsonObject)]
    metadata: Metadata,
    /// How many processes of the agent it was given to.
    attempts: i64,
    retry: bool,
    cancel_requested: bool,
    timeout_seconds: u64,
    created_at: Timestamp,
    expires_at: Timestamp,
    sent_at: Option<Timestamp>,
    /// Null until it has started, and for an agent that does not say.
    started_at: Option<Timestamp>,
    finished_at: Option<Timestamp>,
}

impl From<Command> for CommandView {
    fn from(command: Command) -> Self {
        let (args, result) = (shown(Some(&command.args)), shown(command.result.as_ref()));
        Self {
            id: command.id,
            agent_id: command.agent_id,
            agent_name: command.agent_name,
            batch: command.batch,
            name: command.name,
            args: args.json,
            args_base64: args.base64,
            args_preview: args.preview,
            state: command.state,
            result: result.json,
            result_base64: result.base64,
            result_preview: result.preview,
            error: command.error,
            progress: command.progress,
            sent_by: command.sent_by,
            sent_by_name: command.sent_by_name,
            metadata: command.metadata,
            attempts: command.attempts,
            retry: command.retry,
            cancel_requested: command.cancel_requested,
            timeout_seconds: command.timeout.as_secs(),
            created_at: command.created_at,
            expires_at: command.expires_at,
            sent_at: command.sent_at,
            started_at: command.started_at,
            finished_at: command.finished_at,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filters {
    /// An agent's id or name, or the prefix of one of its tokens.
    agent: Option<String>,
    /// The id of a send to many.
    batch: Option<String>,
    #[param(inline)]
    state: Option<CommandState>,
    /// An API key or a person, by id, prefix, name or email address.
    sent_by: Option<String>,
}

/// List commands, newest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/commands",
    params(Filters, Period, Paging),
    responses((status = 200, body = Page<CommandView>))
)]
async fn list_commands(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsRead>,
    Params(Filters { agent, batch, state, sent_by }): Params<Filters>,
    Params(period): Params<Period>,
    window: Window,
) -> Result<Json<Page<CommandView>>> {
    let (actor, project) = (&caller.actor, caller.project.key);
    let mut filter = CommandFilter { batch, state, period, ..CommandFilter::default() };
    if filter.batch.as_ref().is_some_and(|id| !reference::is_id(id, "bat")) {
        return Err(Error::not_found("batch"));
    }
    if let Some(agent) = &agent {
        filter.agent = Some(app.fleet.agents.key_of(actor, project, agent).await?);
    }
    if let Some(sender) = &sent_by {
        let reader = (actor, caller.principal.hub_wide.is_some());
        filter.senders = Some(app.fleet.commands.senders(reader, project, sender).await?);
    }
    Ok(Json(app.fleet.commands.list(actor, project, &filter, window).await?.map(CommandView::from)))
}

/// Show a command, or wait for it to end
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/commands/{id}",
    params(WaitParams),
    responses((status = 200, body = CommandView))
)]
async fn show_command(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsRead>,
    Target(id): Target,
    wait: Wait,
) -> Result<Json<CommandView>> {
    let command = app.fleet.commands.get(&caller.actor, caller.project.key, &id, wait.time);
    let command = while_allowed(&app, &caller, command).await?;
    if !command.state.has_ended() {
        wait.check_was_granted()?;
    }
    Ok(Json(command.into()))
}

/// Cancel a command
///
/// One that was sent ends when its agent has answered; one that has ended stays as it is.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/commands/{id}/cancel",
    params(WaitParams),
    responses((status = 200, body = CommandView))
)]
async fn cancel_command(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    Target(id): Target,
    wait: Wait,
) -> Result<Json<CommandView>> {
    app.fleet.commands.cancel(&caller.actor, caller.project.key, &id).await?;
    let command = app.fleet.commands.get(&caller.actor, caller.project.key, &id, wait.time);
    Ok(Json(while_allowed(&app, &caller, command).await?.into()))
}
