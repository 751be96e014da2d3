//! What an operator can see of a webhook's messages, and do with them.

use serde_json::json;

use super::subscriptions::find;
use crate::{
    base::{Error, ErrorCode, Page, Result, Timestamp, Window},
    journal::{Journal, queue},
    model::{
        Actor, Delivery, DeliveryState, Key, Message, Project, Signal, delivery::GIVE_UP_AFTER,
    },
    store::Store,
};

pub(crate) struct Deliveries {
    pub(super) store: Store,
    pub(super) journal: Journal,
}

impl Deliveries {
    /// Newest first.
    pub(crate) async fn list(
        &self,
        project: Key<Project>,
        id: &str,
        state: Option<DeliveryState>,
        window: Window,
    ) -> Result<Page<Delivery>> {
        let db = self.store.read().await?;
        let webhook = find(&db, project, id).await?;
        let rows = db.deliveries(webhook.key, state, window).await?;
        Ok(Page::of(rows, window, |delivery| delivery.key.cursor()))
    }

    pub(crate) async fn get(
        &self,
        project: Key<Project>,
        id: &str,
        delivery: &str,
    ) -> Result<Delivery> {
        let db = self.store.read().await?;
        let webhook = find(&db, project, id).await?;
        db.delivery(webhook.key, delivery).await?.ok_or_else(|| Error::not_found("delivery"))
    }

    pub(crate) async fn send_test(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
    ) -> Result<Delivery> {
        let mut tx = self.store.write(actor).await?;
        let webhook = find(&tx, project, id).await?;
        let message = Message::new("webhook.test", Timestamp::now(), &webhook.slug, &json!({}));
        let delivery = queue::enqueue(&mut tx, &webhook, vec![&message]).ok_or_else(queue_full)?;
        tx.wake_webhook(webhook.key);
        self.journal.record(&mut tx, actor.did("webhook.tested", id).within(project)).await?;
        tx.commit().await?;
        Ok(delivery)
    }

    /// Makes a pending or failed delivery due now, with the whole time for retries before it again.
    pub(crate) async fn retry(
        &self,
        actor: &Actor,
        project: Key<Project>,
        id: &str,
        delivery: &str,
    ) -> Result<Delivery> {
        let mut tx = self.store.write(actor).await?;
        let webhook = find(&tx, project, id).await?;
        let mut delivery = tx
            .delivery(webhook.key, delivery)
            .await?
            .ok_or_else(|| Error::not_found("delivery"))?;
        let before = std::mem::replace(&mut delivery.state, DeliveryState::Pending);
        match before {
            DeliveryState::Delivered => {
                return Err(Error::conflict("It was delivered, and its body is no longer kept."));
            }
            DeliveryState::Failed if !webhook.has_room(1, delivery.bytes) => {
                return Err(queue_full());
            }
            _ => {}
        }
        let now = Timestamp::now();
        (delivery.next_attempt_at, delivery.give_up_at) = (Some(now), now + GIVE_UP_AFTER);
        tx.update_deliveries(webhook.key, before, vec![delivery.clone()]).await?;
        tx.wake_webhook(webhook.key);
        let entry = actor
            .did("webhook.retried", id)
            .within(project)
            .with(json!({ "delivery": delivery.id }));
        self.journal.record(&mut tx, entry).await?;
        tx.signal(Signal::Webhooks);
        tx.commit().await?;
        Ok(delivery)
    }
}

fn queue_full() -> Error {
    Error::new(ErrorCode::LimitExceeded, "The webhook's queue is full. Wait until it has drained.")
}
