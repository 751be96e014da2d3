//! One message on its way to one webhook, and the bounds on a webhook's queue.

use serde_json::json;

use super::find;
use crate::{
    base::{Error, ErrorCode, Result, Timestamp, random},
    hub::Hub,
    model::{
        Actor, Delivery, DeliveryState, Key, Message, Project, Signal, Webhook,
        delivery::GIVE_UP_AFTER,
    },
    store::Tx,
};

/// Queues those of `messages` that fit, counts the others as dropped, and returns the last queued.
pub(super) async fn enqueue(
    tx: &mut Tx,
    webhook: &Webhook,
    messages: Vec<&Message>,
) -> Result<Option<Delivery>> {
    if messages.is_empty() {
        return Ok(None);
    }
    let now = Timestamp::now();
    let (mut queued, mut bytes, mut dropped) = (Vec::new(), 0, 0);
    for Message { kind, body } in messages {
        if !webhook.has_room(queued.len() as i64 + 1, bytes + body.len() as i64) {
            dropped += 1;
            continue;
        }
        bytes += body.len() as i64;
        let delivery = Delivery {
            id: random::id("msg"),
            r#type: (*kind).into(),
            state: DeliveryState::Pending,
            attempts: 0,
            created_at: now,
            last_attempt_at: None,
            next_attempt_at: Some(now),
            last_status: None,
            last_error: None,
            key: Key::UNASSIGNED,
            give_up_at: now + GIVE_UP_AFTER,
            bytes: body.len() as i64,
        };
        queued.push((delivery, &body[..]));
    }
    let last = queued.last().map(|(delivery, _)| delivery.clone());
    tx.add_deliveries(webhook.key, queued, dropped).await?;
    tx.signal(Signal::Webhooks);
    Ok(last)
}

fn queue_full() -> Error {
    Error::new(ErrorCode::LimitExceeded, "The webhook's queue is full. Wait until it has drained.")
}

pub(crate) async fn send_test(
    hub: &Hub,
    actor: &Actor,
    project: Key<Project>,
    id: &str,
) -> Result<Delivery> {
    let mut tx = hub.store().write().await?;
    let webhook = find(&mut tx, project, id).await?;
    let message = Message::new("webhook.test", Timestamp::now(), &webhook.slug, &json!({}));
    let delivery = enqueue(&mut tx, &webhook, vec![&message]).await?.ok_or_else(queue_full)?;
    tx.wake_webhook(webhook.key).await?;
    actor.did("webhook.tested", id).within(project).record(&hub.keys(), &mut tx).await?;
    tx.commit().await?;
    Ok(delivery)
}

/// Makes a pending or failed delivery due now, with the whole time for retries before it again.
pub(crate) async fn retry(
    hub: &Hub,
    actor: &Actor,
    project: Key<Project>,
    id: &str,
    delivery: &str,
) -> Result<Delivery> {
    let mut tx = hub.store().write().await?;
    let webhook = find(&mut tx, project, id).await?;
    let mut delivery =
        tx.delivery(webhook.key, delivery).await?.ok_or_else(|| Error::not_found("delivery"))?;
    let before = std::mem::replace(&mut delivery.state, DeliveryState::Pending);
    match before {
        DeliveryState::Delivered => {
            return Err(Error::conflict("It was delivered, and its body is no longer kept."));
        }
        DeliveryState::Failed if !webhook.has_room(1, delivery.bytes) => return Err(queue_full()),
        _ => {}
    }
    let now = Timestamp::now();
    (delivery.next_attempt_at, delivery.give_up_at) = (Some(now), now + GIVE_UP_AFTER);
    tx.update_deliveries(webhook.key, before, vec![delivery.clone()]).await?;
    tx.wake_webhook(webhook.key).await?;
    let entry =
        actor.did("webhook.retried", id).within(project).with(json!({ "delivery": delivery.id }));
    entry.record(&hub.keys(), &mut tx).await?;
    tx.signal(Signal::Webhooks);
    tx.commit().await?;
    Ok(delivery)
}
