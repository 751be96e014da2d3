//! `P/webhooks`

use std::sync::Arc;

use axum::{
    Json,
    extract::{FromRequestParts, State},
    http::{StatusCode, request::Parts},
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    body::Body,
    caller::Allowed,
    extract::{Paging, Params, Target},
    webhook_name::webhook_id,
};
use crate::{
    base::{Error, Page, Result, Window},
    model::{
        Delivery, DeliveryState, MessageType, Webhook, message::MESSAGE_TYPES,
        scope::WebhooksManage,
    },
    webhooks::subscriptions::{NewWebhook, WebhookChange, WebhookRotation, WebhookWithSecret},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_webhook_types))
        .routes(routes!(create_webhook, list_webhooks))
        .routes(routes!(show_webhook, update_webhook, delete_webhook))
        .routes(routes!(rotate_webhook))
        .routes(routes!(test_webhook))
        .routes(routes!(list_deliveries))
        .routes(routes!(show_delivery))
        .routes(routes!(retry_delivery))
}

type Caller = Allowed<WebhooksManage>;

/// The webhook in the path.
struct Id(String);

impl FromRequestParts<Arc<App>> for Id {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        webhook_id(parts, app).await.map(Self)
    }
}

/// List what a webhook's `types` can name
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/webhook-types",
    responses((status = 200, body = Page<MessageType>))
)]
async fn list_webhook_types(_: Caller) -> Json<Page<MessageType>> {
    Json(Page { items: MESSAGE_TYPES.to_vec(), next: None })
}

/// Create a webhook
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/webhooks",
    request_body = NewWebhook,
    responses((status = 201, body = WebhookWithSecret))
)]
async fn create_webhook(
    State(app): State<Arc<App>>,
    caller: Caller,
    Body(new): Body<NewWebhook>,
) -> Result<(StatusCode, Json<WebhookWithSecret>)> {
    let webhook =
        app.webhooks.subscriptions.create(&caller.principal, caller.project.key, new).await?;
    Ok((StatusCode::CREATED, Json(webhook)))
}

/// List webhooks
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/webhooks",
    params(Paging),
    responses((status = 200, body = Page<Webhook>))
)]
async fn list_webhooks(
    State(app): State<Arc<App>>,
    caller: Caller,
    window: Window,
) -> Result<Json<Page<Webhook>>> {
    app.webhooks.subscriptions.list(caller.project.key, window).await.map(Json)
}

/// Show a webhook
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/webhooks/{id}",
    responses((status = 200, body = Webhook))
)]
async fn show_webhook(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
) -> Result<Json<Webhook>> {
    app.webhooks.subscriptions.get(caller.project.key, &id).await.map(Json)
}

/// Change, pause or resume a webhook
#[utoipa::path(
    patch,
    path = "/v1/projects/{slug}/webhooks/{id}",
    request_body = WebhookChange,
    responses((status = 200, body = Webhook))
)]
async fn update_webhook(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
    Body(change): Body<WebhookChange>,
) -> Result<Json<Webhook>> {
    app.webhooks
        .subscriptions
        .update(&caller.principal, caller.project.key, &id, change)
        .await
        .map(Json)
}

/// Delete a webhook and its queue
#[utoipa::path(delete, path = "/v1/projects/{slug}/webhooks/{id}", responses((status = 204)))]
async fn delete_webhook(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
) -> Result<StatusCode> {
    app.webhooks.subscriptions.delete(&caller.principal, caller.project.key, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Give a webhook a new secret
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/webhooks/{id}/rotate",
    request_body = WebhookRotation,
    responses((status = 200, body = WebhookWithSecret))
)]
async fn rotate_webhook(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
    Body(rotation): Body<WebhookRotation>,
) -> Result<Json<WebhookWithSecret>> {
    app.webhooks
        .subscriptions
        .rotate(&caller.principal, caller.project.key, &id, rotation)
        .await
        .map(Json)
}

/// Queue a `webhook.test` message
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/webhooks/{id}/test",
    responses((status = 202, body = Delivery))
)]
async fn test_webhook(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
) -> Result<(StatusCode, Json<Delivery>)> {
    let delivery =
        app.webhooks.deliveries.send_test(&caller.actor, caller.project.key, &id).await?;
    Ok((StatusCode::ACCEPTED, Json(delivery)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    #[param(inline)]
    state: Option<DeliveryState>,
}

/// List a webhook's deliveries, newest first
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/webhooks/{id}/deliveries",
    params(Filter, Paging),
    responses((status = 200, body = Page<Delivery>))
)]
async fn list_deliveries(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
    Params(Filter { state }): Params<Filter>,
    window: Window,
) -> Result<Json<Page<Delivery>>> {
    app.webhooks.deliveries.list(caller.project.key, &id, state, window).await.map(Json)
}

/// Show a delivery
#[utoipa::path(
    get,
    path = "/v1/projects/{slug}/webhooks/{id}/deliveries/{delivery}",
    responses((status = 200, body = Delivery))
)]
async fn show_delivery(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
    Target(delivery): Target,
) -> Result<Json<Delivery>> {
    app.webhooks.deliveries.get(caller.project.key, &id, &delivery).await.map(Json)
}

/// Attempt a pending or failed delivery again now
#[utoipa::path(
    post,
    path = "/v1/projects/{slug}/webhooks/{id}/deliveries/{delivery}/retry",
    responses((status = 202, body = Delivery))
)]
async fn retry_delivery(
    State(app): State<Arc<App>>,
    caller: Caller,
    Id(id): Id,
    Target(delivery): Target,
) -> Result<(StatusCode, Json<Delivery>)> {
    let delivery =
        app.webhooks.deliveries.retry(&caller.actor, caller.project.key, &id, &delivery).await?;
    Ok((StatusCode::ACCEPTED, Json(delivery)))
}
