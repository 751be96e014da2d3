//! `P/webhooks`

use axum::{
    Json,
    extract::{FromRequestParts, State},
    http::{StatusCode, request::Parts},
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    Routes,
    body::Body,
    caller::Allowed,
    extract::{Paging, Params, Target, path_parameter},
};
use crate::{
    base::{Error, Page, Result, Window},
    hub::Hub,
    model::{
        Delivery, DeliveryState, MessageType, Webhook, message::MESSAGE_TYPES,
        scope::WebhooksManage,
    },
    webhooks::{self, NewWebhook, WebhookChange, WebhookRotation, WebhookWithSecret, deliveries},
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

impl FromRequestParts<Hub> for Id {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Hub) -> Result<Self> {
        path_parameter(parts, Some("id")).await.map(Self)
    }
}

/// List what a webhook's `types` can name
#[utoipa::path(get, path = "/v1/projects/{slug}/webhook-types", responses((status = 200, body = Page<MessageType>)))]
async fn list_webhook_types(_: Caller) -> Json<Page<MessageType>> {
    Json(Page { items: MESSAGE_TYPES.to_vec(), next: None })
}

/// Create a webhook
#[utoipa::path(post, path = "/v1/projects/{slug}/webhooks", request_body = NewWebhook, responses((status = 201, body = WebhookWithSecret)))]
async fn create_webhook(
    State(hub): State<Hub>,
    caller: Caller,
    Body(new): Body<NewWebhook>,
) -> Result<(StatusCode, Json<WebhookWithSecret>)> {
    let webhook = webhooks::create(&hub, &caller.principal, caller.project.key, new).await?;
    Ok((StatusCode::CREATED, Json(webhook)))
}

/// List webhooks
#[utoipa::path(get, path = "/v1/projects/{slug}/webhooks", params(Paging), responses((status = 200, body = Page<Webhook>)))]
async fn list_webhooks(
    State(hub): State<Hub>,
    caller: Caller,
    window: Window,
) -> Result<Json<Page<Webhook>>> {
    let rows = hub.store().read().await?.webhooks(caller.project.key, window).await?;
    Ok(Json(Page::of(rows, window, |webhook| webhook.key.cursor())))
}

/// Show a webhook
#[utoipa::path(get, path = "/v1/projects/{slug}/webhooks/{id}", responses((status = 200, body = Webhook)))]
async fn show_webhook(State(hub): State<Hub>, caller: Caller, Id(id): Id) -> Result<Json<Webhook>> {
    webhooks::find(&mut hub.store().read().await?, caller.project.key, &id).await.map(Json)
}

/// Change, pause or resume a webhook
#[utoipa::path(patch, path = "/v1/projects/{slug}/webhooks/{id}", request_body = WebhookChange, responses((status = 200, body = Webhook)))]
async fn update_webhook(
    State(hub): State<Hub>,
    caller: Caller,
    Id(id): Id,
    Body(change): Body<WebhookChange>,
) -> Result<Json<Webhook>> {
    webhooks::update(&hub, &caller.principal, caller.project.key, &id, change).await.map(Json)
}

/// Delete a webhook and its queue
#[utoipa::path(delete, path = "/v1/projects/{slug}/webhooks/{id}", responses((status = 204)))]
async fn delete_webhook(State(hub): State<Hub>, caller: Caller, Id(id): Id) -> Result<StatusCode> {
    webhooks::delete(&hub, &caller.principal, caller.project.key, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Give a webhook a new secret
#[utoipa::path(post, path = "/v1/projects/{slug}/webhooks/{id}/rotate", request_body = WebhookRotation, responses((status = 200, body = WebhookWithSecret)))]
async fn rotate_webhook(
    State(hub): State<Hub>,
    caller: Caller,
    Id(id): Id,
    Body(rotation): Body<WebhookRotation>,
) -> Result<Json<WebhookWithSecret>> {
    webhooks::rotate(&hub, &caller.principal, caller.project.key, &id, rotation).await.map(Json)
}

/// Queue a `webhook.test` message
#[utoipa::path(post, path = "/v1/projects/{slug}/webhooks/{id}/test", responses((status = 202, body = Delivery)))]
async fn test_webhook(
    State(hub): State<Hub>,
    caller: Caller,
    Id(id): Id,
) -> Result<(StatusCode, Json<Delivery>)> {
    let delivery = deliveries::send_test(&hub, &caller.actor, caller.project.key, &id).await?;
    Ok((StatusCode::ACCEPTED, Json(delivery)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    #[param(inline)]
    state: Option<DeliveryState>,
}

/// List a webhook's deliveries, newest first
#[utoipa::path(get, path = "/v1/projects/{slug}/webhooks/{id}/deliveries", params(Filter, Paging), responses((status = 200, body = Page<Delivery>)))]
async fn list_deliveries(
    State(hub): State<Hub>,
    caller: Caller,
    Id(id): Id,
    Params(Filter { state }): Params<Filter>,
    window: Window,
) -> Result<Json<Page<Delivery>>> {
    let mut db = hub.store().read().await?;
    let webhook = webhooks::find(&mut db, caller.project.key, &id).await?;
    let rows = db.deliveries(webhook.key, state, window).await?;
    Ok(Json(Page::of(rows, window, |delivery| delivery.key.cursor())))
}

/// Show a delivery
#[utoipa::path(get, path = "/v1/projects/{slug}/webhooks/{id}/deliveries/{delivery}", responses((status = 200, body = Delivery)))]
async fn show_delivery(
    State(hub): State<Hub>,
    caller: Caller,
    Id(id): Id,
    Target(delivery): Target,
) -> Result<Json<Delivery>> {
    let mut db = hub.store().read().await?;
    let webhook = webhooks::find(&mut db, caller.project.key, &id).await?;
    db.delivery(webhook.key, &delivery).await?.map(Json).ok_or_else(|| Error::not_found("delivery"))
}

/// Attempt a pending or failed delivery again now
#[utoipa::path(post, path = "/v1/projects/{slug}/webhooks/{id}/deliveries/{delivery}/retry", responses((status = 202, body = Delivery)))]
async fn retry_delivery(
    State(hub): State<Hub>,
    caller: Caller,
    Id(id): Id,
    Target(delivery): Target,
) -> Result<(StatusCode, Json<Delivery>)> {
    let delivery =
        deliveries::retry(&hub, &caller.actor, caller.project.key, &id, &delivery).await?;
    Ok((StatusCode::ACCEPTED, Json(delivery)))
}
