//! Creating, changing and deleting webhooks.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{feed, signing::Secrets, target};
use crate::{
    base::{
        Error, ErrorCode, Network, Page, Result, Timestamp, Window, random, text::check_name,
        time::rotation_grace,
    },
    journal::Journal,
    keys::Keys,
    model::{
        Key, Principal, Project, Scope, Signal, Webhook, WebhookStatus,
        message::{MESSAGE_TYPES, check_types},
        policy::check_patterns,
    },
    store::{Db, Store, Tx},
};

const MAX_PER_PROJECT: usize = 20;
const DEFAULT_TYPES: [&str; 4] = ["agent.*", "security.*", "command.*", "batch.*"];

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

pub(crate) struct Subscriptions {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) allowed_targets: Vec<Network>,
}

impl Subscriptions {
    pub(crate) async fn create(
        &self,
        caller: &Principal,
        project: Key<Project>,
        new: NewWebhook,
    ) -> Result<WebhookWithSecret> {
        let NewWebhook { url, description, types, event_names } = new;
        let types =
            types.or_else(|| event_names.is_none().then(|| DEFAULT_TYPES.map(String::from).into()));
        let (mut tx, caller) = self.begin(caller, project).await?;
        if tx.webhooks_of([project].into()).await?.len() >= MAX_PER_PROJECT {
            let detail =
                format!("A project has at most {MAX_PER_PROJECT} webhooks. Delete one first.");
            return Err(Error::new(ErrorCode::LimitExceeded, detail));
        }
        let id = random::id("whk");
        tx.add_webhook(&id, project).await?;
        let mut webhook = find(&tx, project, &id).await?;
        let change =
            WebhookChange { url: Some(url), description, types, event_names, paused: None };
        self.apply(&mut tx, &caller, &mut webhook, change).await?;
        let secrets = Secrets::new();
        webhook.sealed = secrets.seal(&self.keys.as_of(&tx).await?, &id);
        let webhook = self.save(tx, &caller, webhook, "webhook.created").await?;
        Ok(WebhookWithSecret { webhook, secret: secrets.expose() })
    }

    pub(crate) async fn list(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Page<Webhook>> {
        let rows = self.store.read().await?.webhooks(project, window).await?;
        Ok(Page::of(rows, window, |webhook| webhook.key.cursor()))
    }

    pub(crate) async fn get(&self, project: Key<Project>, id: &str) -> Result<Webhook> {
        find(&self.store.read().await?, project, id).await
    }

    pub(crate) async fn update(
        &self,
        caller: &Principal,
        project: Key<Project>,
        id: &str,
        change: WebhookChange,
    ) -> Result<Webhook> {
        let (mut tx, caller) = self.begin(caller, project).await?;
        let mut webhook = find(&tx, project, id).await?;
        self.apply(&mut tx, &caller, &mut webhook, change).await?;
        tx.wake_webhook(webhook.key);
        self.save(tx, &caller, webhook, "webhook.updated").await
    }

    pub(crate) async fn rotate(
        &self,
        caller: &Principal,
        project: Key<Project>,
        id: &str,
        rotation: WebhookRotation,
    ) -> Result<WebhookWithSecret> {
        let grace = rotation_grace(rotation.grace_seconds);
        let (tx, caller) = self.begin(caller, project).await?;
        let mut webhook = find(&tx, project, id).await?;
        let keys = self.keys.as_of(&tx).await?;
        let secrets = Secrets::open(&keys, &webhook)?.rotated();
        webhook.sealed = secrets.seal(&keys, id);
        webhook.previous_until = (!grace.is_zero()).then(|| Timestamp::now() + grace);
        let webhook = self.save(tx, &caller, webhook, "webhook.rotated").await?;
        Ok(WebhookWithSecret { webhook, secret: secrets.expose() })
    }

    pub(crate) async fn delete(
        &self,
        caller: &Principal,
        project: Key<Project>,
        id: &str,
    ) -> Result<()> {
        let (mut tx, caller) = self.begin(caller, project).await?;
        let webhook = find(&tx, project, id).await?;
        tx.delete_webhook(webhook.key);
        self.journal
            .record(&mut tx, caller.actor.did("webhook.deleted", id).within(project))
            .await?;
        tx.signal(Signal::Webhooks);
        tx.commit().await
    }

    /// A webhook outlives its creator's access, so that is checked in the transaction.
    async fn begin(&self, caller: &Principal, project: Key<Project>) -> Result<(Tx, Principal)> {
        let tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        caller.require(Scope::WebhooksManage, Some(project))?;
        Ok((tx, caller))
    }

    async fn apply(
        &self,
        tx: &mut Tx,
        caller: &Principal,
        webhook: &mut Webhook,
        change: WebhookChange,
    ) -> Result<()> {
        let WebhookChange { url, description, types, event_names, paused } = change;
        // Messages of the old choice may be about to be queued, so it must be readable as well.
        let redirects = url.is_some() || types.is_some() || event_names.is_some();
        let mut needs = webhook.scopes();
        if let Some(url) = url {
            let url = target::check(&url, &self.allowed_targets)
                .map_err(|why| Error::invalid(format!("`url` cannot be used: {why}.")))?;
            if url.as_str() != webhook.url {
                may_read_queue(tx, caller, webhook).await?;
            }
            webhook.url = url.into();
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
            return Err(Error::invalid(
                "A webhook needs at least one of `types` or `event_names`.",
            ));
        }
        needs.extend(webhook.scopes());
        let mut needs = needs.into_iter().filter(|_| redirects);
        needs.try_for_each(|scope| caller.require(scope, Some(webhook.project)).map(drop))
    }

    async fn save(
        &self,
        mut tx: Tx,
        caller: &Principal,
        webhook: Webhook,
        action: &'static str,
    ) -> Result<Webhook> {
        tx.update_webhook(&webhook);
        // Some receivers put a secret in the URL's path.
        let detail = json!({
            "origin": target::origin(&webhook.url),
            "types": webhook.types,
            "event_names": webhook.event_names,
            "paused": webhook.status == WebhookStatus::Paused,
        });
        let entry = caller.actor.did(action, &webhook.id).within(webhook.project).with(detail);
        self.journal.record(&mut tx, entry).await?;
        let saved = find(&tx, webhook.project, &webhook.id).await?;
        tx.signal(Signal::Webhooks);
        tx.commit().await?;
        Ok(saved)
    }
}

/// What is queued goes to a new URL, as does what has failed and is retried, whatever the webhook's
/// choice has become since.
async fn may_read_queue(db: &Db, caller: &Principal, webhook: &Webhook) -> Result<()> {
    let kinds = MESSAGE_TYPES.iter().map(|kind| (kind.r#type, kind.scope()));
    let mut unreadable: Vec<_> = kinds.chain([(feed::EVENT, Scope::EventsRead)]).collect();
    unreadable.retain(|(_, scope)| caller.require(*scope, Some(webhook.project)).is_err());
    let held = db.undelivered_types(webhook.key, unreadable.iter().map(|(kind, _)| *kind)).await?;
    match unreadable.iter().find(|(kind, _)| held.iter().any(|held| held == kind)) {
        None => Ok(()),
        Some((kind, scope)) => Err(Error::denied(format!(
            "This webhook still holds `{kind}` messages, so changing its URL takes the scope `{}`. \
             Create another webhook instead.",
            scope.as_str()
        ))),
    }
}

pub(super) async fn find(db: &Db, project: Key<Project>, id: &str) -> Result<Webhook> {
    let webhook = db.webhook(id).await?.filter(|webhook| webhook.project == project);
    webhook.ok_or_else(|| Error::not_found("webhook"))
}
