//! One message on its way to one webhook, and the bounds on a webhook's queue.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Webhook, find};
use crate::{
    audit::Actor,
    base::{Error, ErrorCode, Result, Timestamp, random},
    hub::Hub,
    signals::Signal,
    store::Tx,
};

const MAX_PENDING: i64 = 100_000;
const MAX_PENDING_BYTES: i64 = 64 << 20;
const MAX_BODY_BYTES: usize = 256 << 10;
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 86_400);
/// After the first failure, the second and so on; the last one repeats.
const RETRY_SECONDS: [u64; 7] = [1, 5, 30, 120, 600, 1800, 3600];

#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct Delivery {
    /// The request's `webhook-id`.
    pub(crate) id: String,
    pub(crate) r#type: String,
    pub(crate) state: State,
    pub(crate) attempts: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) last_attempt_at: Option<Timestamp>,
    pub(crate) next_attempt_at: Option<Timestamp>,
    /// The receiver's HTTP status, if it answered.
    pub(crate) last_status: Option<i64>,
    pub(crate) last_error: Option<String>,
    #[serde(skip)]
    pub(crate) key: i64,
    #[serde(skip)]
    pub(crate) give_up_at: Timestamp,
    #[serde(skip)]
    pub(crate) bytes: i64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = DeliveryState)]
pub(crate) enum State {
    Pending,
    Delivered,
    Failed,
}

impl State {
    pub(crate) const ALL: [Self; 3] = [Self::Pending, Self::Delivered, Self::Failed];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Delivered => "delivered",
            Self::Failed => "failed",
        }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|state| state.as_str() == text)
    }
}

impl Delivery {
    /// Notes an attempt, which succeeded unless there is an `error`.
    pub(super) fn attempted(&mut self, status: Option<u16>, error: Option<String>) {
        let now = Timestamp::now();
        let pause = RETRY_SECONDS[(self.attempts as usize).min(RETRY_SECONDS.len() - 1)];
        let next = now + Duration::from_secs(pause).mul_f64(1.0 + fastrand::f64() / 10.0);
        (self.state, self.next_attempt_at) = match error {
            None => (State::Delivered, None),
            Some(_) if next >= self.give_up_at => (State::Failed, None),
            Some(_) => (State::Pending, Some(next)),
        };
        self.attempts += 1;
        (self.last_attempt_at, self.last_status, self.last_error) =
            (Some(now), status.map(i64::from), error);
    }
}

/// What a receiver is sent.
pub(super) struct Message {
    kind: &'static str,
    pub(super) body: Vec<u8>,
}

impl Message {
    pub(super) fn new(
        kind: &'static str,
        timestamp: Timestamp,
        project: &str,
        data: &impl Serialize,
    ) -> Self {
        #[derive(Serialize)]
        struct Envelope<'a, T> {
            r#type: &'a str,
            timestamp: Timestamp,
            project: &'a str,
            data: T,
        }
        let mut body = serde_json::to_vec(&Envelope { r#type: kind, timestamp, project, data })
            .unwrap_or_default();
        if body.len() > MAX_BODY_BYTES || body.is_empty() {
            let mut data = serde_json::to_value(data).unwrap_or_default();
            let large = ["data", "data_base64", "result", "result_base64"];
            let fields = data.as_object_mut().into_iter().flatten();
            fields
                .filter(|(name, _)| large.contains(&name.as_str()))
                .for_each(|(_, value)| *value = Value::Null);
            let mut envelope = json!(Envelope { r#type: kind, timestamp, project, data });
            envelope["truncated"] = true.into();
            body = envelope.to_string().into_bytes();
        }
        Self { kind, body }
    }
}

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
        if !has_room(webhook, queued.len() as i64 + 1, bytes + body.len() as i64) {
            dropped += 1;
            continue;
        }
        bytes += body.len() as i64;
        let delivery = Delivery {
            id: random::id("msg"),
            r#type: (*kind).into(),
            state: State::Pending,
            attempts: 0,
            created_at: now,
            last_attempt_at: None,
            next_attempt_at: Some(now),
            last_status: None,
            last_error: None,
            key: 0,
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

fn has_room(webhook: &Webhook, count: i64, bytes: i64) -> bool {
    webhook.pending + count <= MAX_PENDING && webhook.pending_bytes + bytes <= MAX_PENDING_BYTES
}

fn queue_full() -> Error {
    Error::new(ErrorCode::LimitExceeded, "The webhook's queue is full. Wait until it has drained.")
}

pub(crate) async fn send_test(
    hub: &Hub,
    actor: &Actor,
    project: i64,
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
    project: i64,
    id: &str,
    delivery: &str,
) -> Result<Delivery> {
    let mut tx = hub.store().write().await?;
    let webhook = find(&mut tx, project, id).await?;
    let mut delivery =
        tx.delivery(webhook.key, delivery).await?.ok_or_else(|| Error::not_found("delivery"))?;
    let before = std::mem::replace(&mut delivery.state, State::Pending);
    match before {
        State::Delivered => {
            return Err(Error::conflict("It was delivered, and its body is no longer kept."));
        }
        State::Failed if !has_room(&webhook, 1, delivery.bytes) => return Err(queue_full()),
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
