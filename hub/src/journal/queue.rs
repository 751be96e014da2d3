//! Putting messages in a webhook's queue.

use crate::{
    base::{Timestamp, random},
    model::{Delivery, DeliveryState, Key, Message, Signal, Webhook, delivery::GIVE_UP_AFTER},
    store::Tx,
};

/// Queues those of `messages` that fit, counts the others as dropped, and returns the last queued.
pub(crate) fn enqueue(tx: &mut Tx, webhook: &Webhook, messages: Vec<&Message>) -> Option<Delivery> {
    if messages.is_empty() {
        return None;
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
            id: random::timed_id("msg"),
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
    tx.add_deliveries(webhook.key, queued, dropped);
    tx.signal(Signal::Webhooks);
    last
}
