//! `P/batches`

use std::sync::Arc;

use axum::{Json, extract::State};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    caller::Allowed,
    commands::CommandView,
    detached::to_the_end,
    extract::{Paging, Params, Target},
    json_object::JsonObject,
    wait::{Wait, WaitParams, while_allowed},
};
use crate::{
    base::{Error, Page, Result, Timestamp, Window},
    fleet::batches::Steer,
    model::{
        Batch, BatchCounts, BatchKind, BatchRequest, BatchState, Metadata, Rollout,
        payload::shown,
        scope::{CommandsRead, CommandsSend},
    },
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_batches))
        .routes(routes!(show_batch))
        .routes(routes!(list_batch_outcomes))
        .routes(routes!(pause_batch))
        .routes(routes!(resume_batch))
        .routes(routes!(cancel_batch))
        .routes(routes!(retry_batch))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Batch)]
pub(crate) struct BatchView {
    id: String,
    /// The name of its command.
    name: String,
    state: BatchState,
    /// Why it halted or was cancelled.
    reason: Option<String>,
    total: i64,
    counts: BatchCounts,
    /// Null for a list of agents.
    selector: Option<String>,
    /// It is a job for any one agent.
    any: bool,
    rollout: Option<Rollout>,
    #[schema(value_type = Value)]
    args: Option<Box<RawValue>>,
    /// The MessagePack bytes, if JSON cannot hold the arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    args_base64: Option<String>,
    /// The nearest JSON to those bytes, for showing to people.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    args_preview: Option<Box<RawValue>>,
    #[schema(value_type = JsonObject)]
    metadata: Metadata,
    retry: bool,
    ttl_seconds: u64,
    timeout_seconds: u64,
    /// Its sender's id, as the audit log has it.
    sent_by: String,
    /// The API key's name or the person's email address.
    sent_by_name: Option<String>,
    /// The batch that it retries.
    retry_of: Option<String>,
    /// The batch that retries it.
    retried_as: Option<String>,
    /// It rises with each change of the state or the counts.
    version: i64,
    created_at: Timestamp,
    /// When it was paused, halted or cancelled.
    stopped_at: Option<Timestamp>,
    /// When nothing of it was open any more.
    finished_at: Option<Timestamp>,
}

impl From<(Batch, BatchRequest)> for BatchView {
    fn from((batch, request): (Batch, BatchRequest)) -> Self {
        let (counts, args) = (batch.counts(), shown(Some(&request.args)));
        Self {
            id: batch.id,
            name: batch.name,
            state: batch.state,
            reason: batch.reason,
            total: counts.total(),
            counts,
            selector: batch.selector,
            any: batch.kind == BatchKind::Job,
            rollout: batch.kind.rollout(),
            args: args.json,
            args_base64: args.base64,
            args_preview: args.preview,
            metadata: request.metadata,
            retry: batch.retry,
            ttl_seconds: batch.ttl.as_secs(),
            timeout_seconds: batch.timeout.as_secs(),
            sent_by: request.sent_by,
            sent_by_name: request.sent_by_name,
            retry_of: batch.retry_of,
            retried_as: batch.retried_as,
            version: batch.version,
            created_at: batch.created_at,
            stopped_at: batch.stopped_at,
            finished_at: batch.finished_at,
        }
    }
}

async fn view(app: &App, batch: Batch) -> Result<Json<BatchView>> {
    let whole = app.fleet.batches.with_requests(vec![batch]).await?.pop();
    Ok(Json(whole.ok_or_else(|| Error::not_found("batch"))?.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filters {
    #[param(inline)]
    state: Option<BatchState>,
}

/// List batches, newest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/batches",
    params(Filters, Paging),
    responses((status = 200, body = Page<BatchView>))
)]
async fn list_batches(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsRead>,
    Params(Filters { state }): Params<Filters>,
    window: Window,
) -> Result<Json<Page<BatchView>>> {
    let Page { items, next } =
        app.fleet.batches.list(&caller.actor, caller.project.key, state, window).await?;
    let page = Page { items: app.fleet.batches.with_requests(items).await?, next };
    Ok(Json(page.map(BatchView::from)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Seen {
    /// With this, the wait ends as soon as the batch has another `version`, whatever its state.
    version: Option<i64>,
}

/// Show a batch, or wait until it is not running
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/batches/{id}",
    params(WaitParams, Seen),
    responses((status = 200, body = BatchView))
)]
async fn show_batch(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsRead>,
    Target(id): Target,
    Params(Seen { version }): Params<Seen>,
    wait: Wait,
) -> Result<Json<BatchView>> {
    let batch = app.fleet.batches.get(&caller.actor, caller.project.key, &id, version, wait.time);
    let batch = while_allowed(&app, &caller, batch).await?;
    if !batch.has_news(version) {
        wait.check_was_granted()?;
    }
    view(&app, batch).await
}

/// List a batch's commands in the order in which they ended
///
/// `next` is always the place to resume. A command that was interrupted comes again if a late
/// result settles it.
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/batches/{id}/outcomes",
    params(Paging),
    responses((status = 200, body = Page<CommandView>))
)]
async fn list_batch_outcomes(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsRead>,
    Target(id): Target,
    window: Window,
) -> Result<Json<Page<CommandView>>> {
    Ok(Json(
        app.fleet
            .batches
            .outcomes(&caller.actor, caller.project.key, &id, window)
            .await?
            .map(CommandView::from),
    ))
}

async fn steer(
    app: &App,
    caller: &Allowed<CommandsSend>,
    id: &str,
    how: Steer,
) -> Result<Json<BatchView>> {
    view(app, app.fleet.batches.steer(&caller.actor, caller.project.key, id, how).await?).await
}

/// Pause a batch
///
/// It starts nothing more until it is resumed. What is running goes on.
#[utoipa::path(post, path = "/v1/projects/{slug}/batches/{id}/pause", responses((status = 200, body = BatchView)))]
async fn pause_batch(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    Target(id): Target,
) -> Result<Json<BatchView>> {
    steer(&app, &caller, &id, Steer::Pause).await
}

/// Resume a paused or halted batch
///
/// A halted one gets its failure budget afresh.
#[utoipa::path(post, path = "/v1/projects/{slug}/batches/{id}/resume", responses((status = 200, body = BatchView)))]
async fn resume_batch(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    Target(id): Target,
) -> Result<Json<BatchView>> {
    steer(&app, &caller, &id, Steer::Resume).await
}

/// Cancel a batch
///
/// It starts nothing more. Its commands that wait end, and those that run are asked to stop.
#[utoipa::path(post, path = "/v1/projects/{slug}/batches/{id}/cancel", responses((status = 200, body = BatchView)))]
async fn cancel_batch(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    Target(id): Target,
) -> Result<Json<BatchView>> {
    steer(&app, &caller, &id, Steer::Cancel).await
}

/// Retry what a batch has not got done
///
/// The answer is a new batch, for the agents whose command has not succeeded and is not running.
/// The old one starts nothing more.
#[utoipa::path(post, path = "/v1/projects/{slug}/batches/{id}/retry", responses((status = 200, body = BatchView)))]
async fn retry_batch(
    State(app): State<Arc<App>>,
    caller: Allowed<CommandsSend>,
    Target(id): Target,
) -> Result<Json<BatchView>> {
    to_the_end(async move {
        view(&app, app.fleet.batches.retry(&caller.actor, &caller.project, &id).await?).await
    })
    .await
}
