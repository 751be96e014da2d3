//! Webhooks: an operator's subscriptions, and the messages on their way to them.
//!
//! A message enters a queue in the transaction that causes it ([`notices`]) or is copied from the
//! event log ([`feed`]). From there [`sender`] takes it, so no agent ever waits for a receiver.

pub(crate) mod deliveries;
mod feed;
pub(crate) mod notices;
mod pruning;
mod sender;
mod signing;
mod target;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use self::signing::Secrets;
use crate::{
    base::{Error, ErrorCode, Result, Timestamp, random, text::check_name},
    hub::Hub,
    model::{
        Key, Project, Scope, Signal, Webhook, WebhookStatus, message::check_types,
        policy::check_patterns,
    },
    operators::principal::Principal,
    store::{Db, Tx},
};

/// To one receiver.
pub(crate) const REQUESTS_AT_ONCE: usize = 16;
const MAX_PER_PROJECT: usize = 20;
const DEFAULT_TYPES: [&str; 3] = ["agent.*", "security.*", "command.*"];
const DEFAULT_GRACE_SECONDS: u32 = 86_400;

#[derive(Serialize, ToSchema)]
pub(crate) struct WebhookWithSecret {
    #[serde(flatten)]
    webhook: Webhook,
    /// Shown only this once.
    secret: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewWebhook {
    #[schema(max_length = 2048, examples("https://example.com/lanyard"))]
    url: String,
    #[schema(max_length = 200)]
    description: Option<String>,
    /// A trailing `*` matches any ending. With no `event_names` either, all types.
    types: Option<Vec<String>>,
    /// The agents' events to pass on, likewise.
    event_names: Option<Vec<String>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct WebhookChange {
    #[schema(max_length = 2048)]
    url: Option<String>,
    #[schema(max_length = 200)]
    description: Option<String>,
    types: Option<Vec<String>>,
    event_names: Option<Vec<String>>,
    /// A paused webhook goes on queueing.
    paused: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct WebhookRotation {
    /// How long requests also carry a signature by the old secret.
    #[schema(default = 86400)]
    grace_seconds: Option<u32>,
}

pub(crate) fn start(hub: &Hub, max_rounds: usize) {
    hub.spawn(sender::keep_sending(hub.clone(), max_rounds));
    hub.spawn(feed::keep_feeding(hub.clone()));
    hub.spawn(pruning::keep_pruning(hub.clone()));
}

pub(crate) async fn find(db: &mut Db, project: Key<Project>, id: &str) -> Result<Webhook> {
    let webhook = db.webhook(id).await?.filter(|webhook| webhook.project == project);
    webhook.ok_or_else(|| Error::not_found("webhook"))
}

pub(crate) async fn create(
    hub: &Hub,
    caller: &Principal,
    project: Key<Project>,
    new: NewWebhook,
) -> Result<WebhookWithSecret> {
    let NewWebhook { url, description, types, event_names } = new;
    let types =
        types.or_else(|| event_names.is_none().then(|| DEFAULT_TYPES.map(String::from).into()));
    let (mut tx, caller) = begin(hub, caller, project).await?;
    if tx.webhooks_of(vec![project]).await?.len() >= MAX_PER_PROJECT {
        let detail = format!("A project has at most {MAX_PER_PROJECT} webhooks. Delete one first.");
        return Err(Error::new(ErrorCode::LimitExceeded, detail));
    }
    let id = random::id("whk");
    tx.add_webhook(&id, project).await?;
    let mut webhook = find(&mut tx, project, &id).await?;
    let change = WebhookChange { url: Some(url), description, types, event_names, paused: None };
    apply(hub, &mut tx, &caller, &mut webhook, change).await?;
    let secrets = Secrets::new();
    webhook.sealed = secrets.seal(&hub.keys().with(&tx.server_keys().await?)?, &id);
    let webhook = save(hub, tx, &caller, webhook, "webhook.created").await?;
    Ok(WebhookWithSecret { webhook, secret: secrets.expose() })
}

pub(crate) async fn update(
    hub: &Hub,
    caller: &Principal,
    project: Key<Project>,
    id: &str,
    change: WebhookChange,
) -> Result<Webhook> {
    let (mut tx, caller) = begin(hub, caller, project).await?;
    let mut webhook = find(&mut tx, project, id).await?;
    apply(hub, &mut tx, &caller, &mut webhook, change).await?;
    tx.wake_webhook(webhook.key).await?;
    save(hub, tx, &caller, webhook, "webhook.updated").await
}

pub(crate) async fn rotate(
    hub: &Hub,
    caller: &Principal,
    project: Key<Project>,
    id: &str,
    rotation: WebhookRotation,
) -> Result<WebhookWithSecret> {
    let grace = Duration::from_secs(rotation.grace_seconds.unwrap_or(DEFAULT_GRACE_SECONDS).into());
    let (mut tx, caller) = begin(hub, caller, project).await?;
    let mut webhook = find(&mut tx, project, id).await?;
    let keys = hub.keys().with(&tx.server_keys().await?)?;
    let secrets = Secrets::open(&keys, &webhook)?.rotated();
    webhook.sealed = secrets.seal(&keys, id);
    webhook.previous_until = (!grace.is_zero()).then(|| Timestamp::now() + grace);
    let webhook = save(hub, tx, &caller, webhook, "webhook.rotated").await?;
    Ok(WebhookWithSecret { webhook, secret: secrets.expose() })
}

pub(crate) async fn delete(
    hub: &Hub,
    caller: &Principal,
    project: Key<Project>,
    id: &str,
) -> Result<()> {
    let (mut tx, caller) = begin(hub, caller, project).await?;
    let webhook = find(&mut tx, project, id).await?;
    tx.delete_webhook(webhook.key).await?;
    caller.actor.did("webhook.deleted", id).within(project).record(&hub.keys(), &mut tx).await?;
    tx.signal(Signal::Webhooks);
    tx.commit().await
}

/// A webhook outlives its creator's access, so that is checked in the transaction.
async fn begin(hub: &Hub, caller: &Principal, project: Key<Project>) -> Result<(Tx, Principal)> {
    let (tx, caller) = caller.begin(hub).await?;
    caller.require(Scope::WebhooksManage, Some(project))?;
    Ok((tx, caller))
}

async fn apply(
    hub: &Hub,
    tx: &mut Tx,
    caller: &Principal,
    webhook: &mut Webhook,
    change: WebhookChange,
) -> Result<()> {
    let WebhookChange { url, description, types, event_names, paused } = change;
    // What is already queued goes to a new URL too, so the old choice must be readable as well.
    let redirects = url.is_some() || types.is_some() || event_names.is_some();
    let mut needs = webhook.scopes();
    if let Some(url) = url {
        webhook.url = target::check(&url, &hub.config().webhook_allowed_targets)
            .map_err(|why| Error::invalid(format!("`url` cannot be used: {why}.")))?
            .into();
    }
    if let Some(description) = description {
        if !description.is_empty() {
            check_name("description", &description, 200)?;
        }
        webhook.description = description;
    }
    if let Some(types) = types {
        check_types(&types)?;
        webhook.types = types;
    }
    if let Some(names) = event_names {
        check_patterns("event_names", &names)?;
        webhook.event_cursor = feed::place(tx, webhook).await?;
        webhook.event_names = names;
    }
    if let Some(paused) = paused {
        webhook.status = if paused { WebhookStatus::Paused } else { WebhookStatus::Active };
    }
    if webhook.types.is_empty() && webhook.event_names.is_empty() {
        return Err(Error::invalid("A webhook needs at least one of `types` or `event_names`."));
    }
    needs.extend(webhook.scopes());
    let mut needs = needs.into_iter().filter(|_| redirects);
    needs.try_for_each(|scope| caller.require(scope, Some(webhook.project)).map(drop))
}

async fn save(
    hub: &Hub,
    mut tx: Tx,
    caller: &Principal,
    webhook: Webhook,
    action: &'static str,
) -> Result<Webhook> {
    tx.update_webhook(&webhook).await?;
    // Some receivers put a secret in the URL's path.
    let detail = json!({
        "origin": target::origin(&webhook.url),
        "types": webhook.types,
        "event_names": webhook.event_names,
        "paused": webhook.status == WebhookStatus::Paused,
    });
    let entry = caller.actor.did(action, &webhook.id).within(webhook.project).with(detail);
    entry.record(&hub.keys(), &mut tx).await?;
    let saved = find(&mut tx, webhook.project, &webhook.id).await?;
    tx.signal(Signal::Webhooks);
    tx.commit().await?;
    Ok(saved)
}
