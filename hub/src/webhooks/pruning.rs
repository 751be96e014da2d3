//! Gives up on old deliveries and trims the history, in small steps. Every node may do it at once.

use std::time::Duration;

use crate::{
    base::{Result, Timestamp},
    model::{DeliveryState, Key, Webhook},
    store::Store,
};

const EVERY: Duration = Duration::from_secs(10);
const STEP: i64 = 256;
/// For each webhook, of the delivered and of the failed.
const KEPT: i64 = 1000;
const KEPT_FOR: Duration = Duration::from_secs(7 * 86_400);

pub(super) async fn keep_pruning(store: Store) {
    loop {
        if let Err(error) = prune(&store).await {
            tracing::debug!(%error, "cannot prune webhook deliveries");
        }
        tokio::time::sleep(EVERY).await;
    }
}

async fn prune(store: &Store) -> Result<()> {
    give_up(store).await?;
    let webhooks = store.read().await?.webhook_keys().await?;
    for (webhook, deleted) in webhooks {
        for state in DeliveryState::ALL
            .into_iter()
            .filter(|state| deleted || *state != DeliveryState::Pending)
        {
            trim(store, webhook, state, if deleted { 0 } else { KEPT }).await?;
        }
        if deleted {
            let tx = store.write_chore().await?;
            tx.forget_webhook(webhook);
            tx.commit().await?;
        }
    }
    Ok(())
}

/// For those that a pause or a long queue has kept from their last attempt.
async fn give_up(store: &Store) -> Result<()> {
    while !store.read().await?.overdue_deliveries(1).await?.is_empty() {
        let tx = store.write_chore().await?;
        for (webhook, id) in tx.overdue_deliveries(STEP / 8).await? {
            let Some(mut delivery) = tx.delivery(webhook, &id).await? else { continue };
            (delivery.state, delivery.next_attempt_at) = (DeliveryState::Failed, None);
            delivery.last_error.get_or_insert_with(|| "its time ran out before an attempt".into());
            tx.update_deliveries(webhook, DeliveryState::Pending, vec![delivery]).await?;
        }
        tx.commit().await?;
    }
    Ok(())
}

async fn trim(store: &Store, webhook: Key<Webhook>, state: DeliveryState, keep: i64) -> Result<()> {
    let old = Timestamp::proven() - KEPT_FOR;
    loop {
        let ids = store.read().await?.surplus_deliveries(webhook, state, keep, old, STEP).await?;
        if ids.is_empty() {
            return Ok(());
        }
        let last_step = (ids.len() as i64) < STEP;
        let tx = store.write_chore().await?;
        tx.remove_deliveries(ids);
        tx.commit().await?;
        if last_step {
            return Ok(());
        }
    }
}
