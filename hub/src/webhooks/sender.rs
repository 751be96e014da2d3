//! Sends what is due, in rounds. A round belongs to one webhook and one node: it takes a few
//! deliveries, attempts them side by side, and stores the outcomes. If the node dies before that,
//! they are still due, and are sent again.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use futures_util::{StreamExt, future, stream};
use lanyard_settings::trust::Trust;
use reqwest::{Client, StatusCode};
use serde_json::json;
use tokio::{sync::OnceCell, task::JoinSet};

use super::{
    attempt::{ATTEMPT_TIMEOUT, Attempt, attempt},
    signing::Secrets,
    target,
};
use crate::{
    base::{Error, Metrics, Network, Result, Timestamp},
    journal::Journal,
    keys::Keys,
    model::{Actor, Delivery, DeliveryState, Signal, Webhook, WebhookHealth, WebhookStatus},
    store::Store,
};

/// To one receiver.
pub(crate) const REQUESTS_AT_ONCE: usize = 16;

/// With the number of rounds, this bounds the memory that webhooks take.
const ROUND_BYTES: i64 = 2 << 20;
const ROUND_DELIVERIES: i64 = 256;
/// A round starts no attempt after this, so that it ends well within its [`LEASE`].
const STARTING_TIME: Duration = Duration::from_secs(2);
const LEASE: Duration = Duration::from_secs(30);
const LONGEST_REST: Duration = Duration::from_secs(60);
/// Retries come due without a signal.
const POLL: Duration = Duration::from_secs(1);

pub(super) struct Sender {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) metrics: Metrics,
    pub(super) allowed_targets: Vec<Network>,
    pub(super) client: OnceCell<Client>,
}

impl Sender {
    pub(super) async fn keep_sending(self: Arc<Self>, max_rounds: usize) {
        let (mut rounds, mut busy) = (JoinSet::new(), HashMap::new());
        loop {
            let changed = self.store.signals().after(self.store.signals().now(), Signal::Webhooks);
            let due = async {
                self.store.read().await?.due_webhooks(Timestamp::now(), 2 * max_rounds as i64).await
            };
            // Other jobs report a store that is away.
            for id in due.await.unwrap_or_default() {
                if busy.len() < max_rounds && !busy.values().any(|busy| *busy == id) {
                    let task = rounds.spawn(self.clone().run_round(id.clone()));
                    busy.insert(task.id(), id);
                }
            }
            tokio::select! {
                Some(ended) = rounds.join_next_with_id() => {
                    busy.remove(&ended.map_or_else(|error| error.id(), |(task, ())| task));
                }
                () = changed => {}
                () = tokio::time::sleep(POLL) => {}
            }
        }
    }

    async fn run_round(self: Arc<Self>, id: String) {
        let outcome = match self.client.get_or_try_init(|| new_client(&self.allowed_targets)).await
        {
            Ok(client) => self.round(client, &id).await,
            Err(error) => Err(error),
        };
        if let Err(error) = outcome {
            tracing::warn!(webhook = id, %error, "cannot send a webhook's messages");
            tokio::time::sleep(5 * POLL).await;
        }
    }

    async fn round(&self, client: &Client, id: &str) -> Result<()> {
        let tx = self.store.write_chore().await?;
        if !tx.begin_round(id, Timestamp::now() + LEASE).await? {
            return Ok(());
        }
        let Some(webhook) = tx.webhook(id).await? else { return Ok(()) };
        tx.commit().await?;

        let keys = self.keys.able_to_read(&webhook.sealed).await?;
        let secrets = Secrets::open(&keys, &webhook)?;
        let work = self.take_due(&webhook).await?;
        let (started, told_to_stop) = (Instant::now(), AtomicBool::new(false));
        let may_start =
            || started.elapsed() < STARTING_TIME && !told_to_stop.load(Ordering::Relaxed);
        let allowed = &self.allowed_targets;
        let attempts: Vec<Attempt> = stream::iter(work)
            .take_while(|_| future::ready(may_start()))
            .map(|(delivery, body)| attempt(client, allowed, &webhook, &secrets, delivery, body))
            .buffer_unordered(REQUESTS_AT_ONCE)
            .inspect(|attempt| _ = told_to_stop.fetch_or(attempt.rest.is_some(), Ordering::Relaxed))
            .collect()
            .await;
        self.record(&webhook, attempts).await
    }

    async fn take_due(&self, webhook: &Webhook) -> Result<Vec<(Delivery, Vec<u8>)>> {
        let limit = if webhook.failures > 0 { REQUESTS_AT_ONCE as i64 } else { ROUND_DELIVERIES };
        let db = self.store.read().await?;
        let (mut due, mut bytes) = (db.due_deliveries(webhook.key, limit).await?, 0);
        due.retain(|delivery| {
            bytes += delivery.bytes;
            bytes - delivery.bytes < ROUND_BYTES
        });
        let mut bodies =
            db.delivery_bodies(due.iter().map(|delivery| delivery.key).collect()).await?;
        // A message that was queued for a new URL may be one that the old one's owner must not read.
        let is_unchanged = |now: Webhook| now.url == webhook.url;
        if !db.webhook(&webhook.id).await?.is_some_and(is_unchanged) {
            return Ok(Vec::new());
        }
        Ok(due
            .into_iter()
            .filter_map(|delivery| bodies.remove(&delivery.key).map(|body| (delivery, body)))
            .collect())
    }

    async fn record(&self, webhook: &Webhook, attempts: Vec<Attempt>) -> Result<()> {
        let asked = attempts.iter().filter_map(|attempt| attempt.rest).max().unwrap_or_default();
        let deliveries: Vec<_> = attempts.into_iter().map(|attempt| attempt.delivery).collect();
        let delivered =
            deliveries.iter().filter(|delivery| delivery.state == DeliveryState::Delivered).count();
        self.metrics.webhook_attempts.add("delivered", delivered as u64);
        self.metrics.webhook_attempts.add("failed", (deliveries.len() - delivered) as u64);

        let failures =
            if delivered > 0 { 0 } else { webhook.failures + i64::from(!deliveries.is_empty()) };
        let rest = LONGEST_REST.min(Duration::from_millis(250) * ((1 << failures.min(10)) - 1));
        let error = deliveries.iter().find_map(|delivery| delivery.last_error.clone());
        if failures == 1 && webhook.failures == 0 {
            tracing::warn!(webhook = webhook.id, error, "a webhook has started failing");
        }
        let now = Timestamp::now();
        let mut health = WebhookHealth {
            failures,
            resume_at: now + rest.max(asked),
            success_at: (delivered > 0).then_some(now),
            error,
        };
        let gone =
            deliveries.iter().any(|d| d.last_status == Some(StatusCode::GONE.as_u16().into()));

        let mut tx = self.store.write_chore().await?;
        let Some(mut current) = tx.webhook(&webhook.id).await? else { return Ok(()) };
        tx.update_deliveries(webhook.key, DeliveryState::Pending, deliveries).await?;
        if current.url != webhook.url {
            // What the old receiver said does not hold for the new one.
            health.resume_at = now;
        } else if gone && current.status != WebhookStatus::Paused {
            current.status = WebhookStatus::Paused;
            tx.update_webhook(&current);
            let entry = Actor::hub().did("webhook.updated", &webhook.id).within(webhook.project);
            self.journal
                .record(&mut tx, entry.with(json!({ "paused": true, "status": 410 })))
                .await?;
        }
        tx.end_round(&webhook.id, health);
        tx.commit().await
    }
}

/// Made on first use, since reading the system's certificates takes time and memory.
async fn new_client(allowed: &[Network]) -> Result<Client> {
    let tls = tokio::task::spawn_blocking(|| Trust::system_and(Vec::new()).config());
    let tls = tls.await.map_err(Error::unavailable)?.map_err(Error::unavailable)?;
    Client::builder()
        .tls_backend_preconfigured(tls)
        .dns_resolver(target::Resolver(allowed.into()))
        // A proxy or a redirect would lead to an address that nobody has checked.
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(ATTEMPT_TIMEOUT)
        .pool_idle_timeout(Duration::from_secs(4))
        .pool_max_idle_per_host(REQUESTS_AT_ONCE)
        .user_agent(concat!("lanyard/", env!("CARGO_PKG_VERSION")))
        .build()
        .map_err(Error::unavailable)
}
