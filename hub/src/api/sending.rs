//! `POST P/agents/{agent}/commands` and `POST P/commands`

use std::{sync::Arc, time::Duration};

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use serde_json::{Value, value::RawValue};
use tokio::time::Instant;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    arguments,
    body::{Body, COMMAND_BYTES},
    caller::Allowed,
    commands::CommandView,
    detached::to_the_end,
    extract::Target,
    idempotency::IdempotencyKey,
    json_object::JsonObject,
    wait::{Wait, WaitParams, while_allowed},
};
use crate::{
    base::{Error, Result},
    fleet::{
        batches::{
            audience::NewBatch,
            sending::{CommandBatch, DryRun},
        },
        commands::new::NewCommand,
    },
    model::{Rollout, Selector, scope::CommandsSend},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(send_command)).routes(routes!(send_commands))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CommandRequest {
    /// A send to many needs this or `agents`. A send to one takes neither, nor `online`, `dry_run`,
    /// `any` or `rollout`.
    selector: Option<Selector>,
    /// Ids or names.
    #[schema(min_items = 1, max_items = 10000)]
    agents: Option<Vec<String>>,
    /// Only the agents that are online now.
    #[serde(default)]
    online: bool,
    /// Name the agents, and send nothing.
    #[serde(default)]
    dry_run: bool,
    /// Give it to one agent that matches `selector`, as soon as one is online with a free slot.
    #[serde(default)]
    any: bool,
    rollout: Option<Rollout>,
    #[schema(min_length = 1, max_length = 255)]
    name: String,
    /// Any JSON. An integer in it must fit in 64 bits.
    #[serde(default)]
    #[schema(value_type = Value)]
    args: Option<Box<RawValue>>,
    /// Your own notes, of at most 1 KiB. The agent never sees them.
    #[serde(default)]
    #[schema(value_type = Option<JsonObject>)]
    metadata: Option<Box<RawValue>>,
    /// How long it may wait for its agent.
    #[schema(default = 3600, minimum = 1, maximum = 31536000)]
    ttl_seconds: Option<u32>,
    /// How long it may run.
    #[schema(default = 60, minimum = 1, maximum = 31536000)]
    timeout_seconds: Option<u32>,
    /// Give it to the agent's next process if the first one vanishes. It may then run twice.
    #[serde(default)]
    retry: bool,
}

impl CommandRequest {
    fn command(&self, idempotency: IdempotencyKey) -> Result<NewCommand> {
        let seconds = |seconds: u32| Duration::from_secs(seconds.into());
        let mut new = NewCommand::new(&self.name, &arguments::read("args", self.args.as_deref())?)?;
        new.ttl = self.ttl_seconds.map_or(new.ttl, seconds);
        new.timeout = self.timeout_seconds.map_or(new.timeout, seconds);
        (new.retry, new.idempotency_key) = (self.retry, idempotency.key);
        match arguments::read("metadata", self.metadata.as_deref())? {
            Value::Object(fields) => new.metadata.extend(fields),
            Value::Null => {}
            _ => return Err(Error::invalid("`metadata` takes an object.")),
        }
        Ok(new)
    }

    /// The first field that only a send to many takes.
    fn field_for_many(&self) -> Option<&'static str> {
        let given = [
            ("selector", self.selector.is_some()),
            ("agents", self.agents.is_some()),
            ("online", self.online),
            ("dry_run", self.dry_run),
            ("any", self.any),
            ("rollout", self.rollout.is_some()),
        ];
        given.into_iter().find(|(_, is_given)| *is_given).map(|(field, _)| field)
    }

    fn into_batch(self) -> Result<NewBatch> {
        let mut batch = match (self.selector, self.agents, self.any) {
            (Some(selector), None, false) => NewBatch::all(selector),
            (Some(selector), None, true) => NewBatch::any(selector),
            (None, Some(agents), false) => NewBatch::agents(agents),
            (Some(_), Some(_), _) => {
                return Err(Error::invalid("Give `selector` or `agents`, not both."));
            }
            (None, _, true) => {
                return Err(Error::invalid("`any` needs a `selector`, such as `pool=render`."));
            }
            (None, None, false) => {
                return Err(Error::invalid(
                    "Give a `selector`, such as `role=web`, or a list of `agents`.",
                ));
            }
        };
        (batch.online, batch.rollout) = (self.online, self.rollout);
        Ok(batch)
    }
}

/// Send a command to an agent
///
/// With `wait`, the answer comes once the command has ended or the time is over. If the caller has
/// too many requests waiting, the command is queued all the same and the answer comes at once.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/agents/{agent}/commands",
    params(WaitParams, IdempotencyKey),
    request_body = CommandRequest,
    responses((status = 201, body = CommandView))
)]
async fn send_command(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    Target(agent): Target,
    wait: Wait,
    idempotency: IdempotencyKey,
    Body(request): Body<CommandRequest, COMMAND_BYTES>,
) -> Result<(StatusCode, Json<CommandView>)> {
    if let Some(field) = request.field_for_many() {
        return Err(Error::invalid(format!(
            "`{field}` belongs in a request to the project's `/commands`."
        )));
    }
    let new = request.command(idempotency)?;
    drop(request);
    let command = app.fleet.commands.send(&caller.actor, &caller.project, &agent, new).await?;
    let outcome = app.fleet.commands.outcome(command, Instant::now() + wait.time);
    let command = while_allowed(&app, &caller, async { Ok(outcome.await) }).await?;
    Ok((StatusCode::CREATED, Json(command.into())))
}

/// Send a command to many agents, or to any one of a pool
///
/// This makes a batch. With `dry_run` it makes nothing, and the answer is a 200.
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/commands",
    params(IdempotencyKey),
    request_body = CommandRequest,
    responses((status = 201, body = CommandBatch), (status = 200, body = DryRun))
)]
async fn send_commands(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    idempotency: IdempotencyKey,
    Body(request): Body<CommandRequest, COMMAND_BYTES>,
) -> Result<Response> {
    let (new, is_dry) = (request.command(idempotency)?, request.dry_run);
    let batch = request.into_batch()?;
    if is_dry {
        let dry_run = app.fleet.batches.dry_run(&caller.actor, &caller.project, batch, new);
        return Ok(Json(dry_run.await?).into_response());
    }
    let work =
        async move { app.fleet.batches.send(&caller.actor, &caller.project, batch, new).await };
    Ok((StatusCode::CREATED, Json(to_the_end(work).await?)).into_response())
}
