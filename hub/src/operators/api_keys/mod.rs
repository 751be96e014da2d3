//! API keys: issuing, listing, rotating and revoking them.

mod leftovers;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use lanyard_protocol::ApiKey;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{last_use::LastUse, projects};
use crate::{
    base::{
        Error, ErrorCode, Network, Page, Result, Timestamp, Window, random, text::check_name,
        time::check_expiry,
    },
    journal::Journal,
    keys::{Keyring, Keys},
    model::{
        Actor, ApiKeyStatus, Entry, Grant, Identity, Key, KeyDigest, KeyLimits, Principal, Project,
        Reach, Role, Scope, Selector, ShownApiKey, Signal, StoredApiKey, Token, reference,
    },
    store::{Db, Store, Tx},
};

const MAX_ADDRESSES: usize = 256;
const MOST_NAMESAKES: i64 = 16;
const DEFAULT_GRACE_SECONDS: u32 = 86_400;

#[derive(Serialize, ToSchema)]
pub(crate) struct IssuedApiKey {
    #[serde(flatten)]
    shown: ShownApiKey,
    /// Shown this once.
    key: Token,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewApiKey {
    #[schema(min_length = 1, max_length = 128)]
    name: String,
    /// By default the lowest role that has `scopes`, or `admin` without them.
    role: Option<Role>,
    /// By default those of the role's that the caller holds.
    #[schema(value_type = Option<Vec<Scope>>, min_items = 1)]
    scopes: Option<BTreeSet<Scope>>,
    /// A slug. This and the five limits default to the calling key's own.
    project: Option<String>,
    expires_at: Option<Timestamp>,
    #[schema(min_items = 1, max_items = 256)]
    allowed_addresses: Option<Vec<Network>>,
    #[schema(minimum = 1)]
    rate_limit_per_minute: Option<u32>,
    /// The commands that it may send and read. A trailing `*` matches any ending.
    #[schema(max_items = 256)]
    allowed_commands: Option<Vec<String>>,
    /// The agents that it reaches, on every route.
    selector: Option<Selector>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ApiKeyRotation {
    /// How long the old key goes on working.
    #[schema(default = 86400)]
    grace_seconds: Option<u32>,
}

impl NewApiKey {
    fn check(&self) -> Result<()> {
        check_name("name", &self.name, 128)?;
        if self.scopes.as_ref().is_some_and(BTreeSet::is_empty) {
            return Err(Error::invalid("`scopes` is empty. Leave it out for all of the role's."));
        }
        check_expiry(self.expires_at)?;
        let addresses = self.allowed_addresses.as_ref().map_or(1, Vec::len);
        let fault = if self.rate_limit_per_minute == Some(0) {
            "`rate_limit_per_minute` starts at 1. Leave it out for no limit."
        } else if !(1..=MAX_ADDRESSES).contains(&addresses) {
            "`allowed_addresses` takes 1 to 256 ranges. Leave it out to allow all."
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault))
    }
}

/// How a request names a key.
#[derive(Clone, Copy)]
pub(crate) struct KeyName<'a> {
    /// An id, a prefix or a name.
    pub(crate) text: &'a str,
    /// The slug of the project in which to look for a name.
    pub(crate) project: Option<&'a str>,
}

pub(crate) struct ApiKeys {
    pub(super) store: Store,
    pub(super) keys: Keys,
    pub(super) journal: Journal,
    pub(super) last_use: Arc<LastUse>,
}

impl ApiKeys {
    /// An owner key for the whole hub, on the hub's own authority.
    pub(super) async fn add_for_hub(&self, tx: &mut Tx) -> Result<ApiKey> {
        let actor = Actor::hub();
        let (stored, key) = mint(&self.keys.current(), &actor, "admin".into(), Role::Owner);
        tx.add_api_key(&stored).await?;
        self.journal.record(tx, stored.entry(&actor, "api_key.created")).await?;
        Ok(key)
    }

    pub(crate) async fn create(&self, caller: &Principal, new: NewApiKey) -> Result<IssuedApiKey> {
        caller.require_somewhere(Scope::KeysManage)?;
        new.check()?;
        let mut tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let project = match new.project {
            Some(slug) => {
                Some(tx.project(&slug).await?.ok_or_else(|| Error::not_found("project"))?)
            }
            None => match (&caller.identity, &caller.hub_wide) {
                (Identity::Key { stored, .. }, None) => {
                    tx.project_by_key(stored.project.unwrap_or(Key::UNASSIGNED)).await?
                }
                _ => None,
            },
        };
        let (project, slug) = project.map(|project| (project.key, project.slug)).unzip();
        if project.is_none() && caller.hub_wide.is_none() {
            return Err(Error::denied(
                "You hold nothing for the whole hub. Name the key's `project`.",
            ));
        }
        let held = caller.require(Scope::KeysManage, project)?;

        let lowest = |scopes: &BTreeSet<Scope>| scopes.iter().map(|scope| scope.role()).max();
        let fitting = new.scopes.as_ref().map(|scopes| lowest(scopes).unwrap_or(Role::Readonly));
        let role = new.role.or(fitting).unwrap_or(Role::Admin);
        let full = Grant::full(role, project).scopes;
        let inherited = (!full.is_subset(&held.scopes)).then(|| &full & &held.scopes);
        let reach = Reach {
            commands: new.allowed_commands.or_else(|| caller.limits.reach.commands.clone()),
            selector: new.selector.or_else(|| caller.limits.reach.selector.clone()),
        };
        reach.check(new.scopes.iter().flatten())?;
        if reach.is_limited() {
            tx.require_current_nodes("would ignore this key's limits").await?;
        }
        let limits = KeyLimits {
            expires_at: new.expires_at.or(caller.limits.expires_at),
            addresses: new.allowed_addresses.or_else(|| caller.limits.addresses.clone()),
            rate: new.rate_limit_per_minute.or(caller.limits.rate),
            reach,
        };
        let (stored, key) = mint(&self.keys.current(), &caller.actor, new.name, role);
        let stored =
            StoredApiKey { scopes: new.scopes.or(inherited), project, slug, limits, ..stored };
        let grant = stored.grant();
        held.cover(&grant)?;
        caller.limits.cover(&stored.limits)?;
        if let Some(scope) = grant.scopes.difference(&full).next() {
            let (scope, role) = (scope.as_str(), role.as_str());
            let place = if project.is_some() { " in one project" } else { "" };
            return Err(Error::invalid(format!(
                "The role `{role}`{place} has no scope `{scope}`."
            )));
        }

        tx.add_api_key(&stored).await?;
        self.journal.record(&mut tx, stored.entry(&caller.actor, "api_key.created")).await?;
        tx.commit().await?;
        Ok(issued(&stored, &key))
    }

    pub(crate) async fn list(
        &self,
        caller: &Principal,
        slug: Option<&str>,
        window: Window,
    ) -> Result<Page<ShownApiKey>> {
        caller.require_somewhere(Scope::KeysManage)?;
        let projects = match slug {
            Some(slug) => {
                let project = projects::find(&self.store, slug).await?.key;
                caller.require(Scope::KeysManage, Some(project))?;
                Some(vec![project])
            }
            None if caller.hub_wide.is_some() => None,
            None => {
                let managed = |project: &Key<Project>| {
                    caller.require(Scope::KeysManage, Some(*project)).is_ok()
                };
                Some(caller.projects.keys().copied().filter(managed).collect())
            }
        };
        self.last_use.catch_up().await;
        let rows = self.store.read().await?.api_keys(projects, window).await?;
        let mut page = Page::of(rows, window, |stored| stored.key.cursor());
        page.items.retain(|stored| caller.limits.reach.covers(&stored.limits.reach));
        Ok(page.map(|stored| stored.shown()))
    }

    pub(crate) async fn show(&self, caller: &Principal, name: KeyName<'_>) -> Result<ShownApiKey> {
        caller.require_somewhere(Scope::KeysManage)?;
        self.last_use.catch_up().await;
        self.present_or_former(caller, name).await.map(|stored| stored.shown())
    }

    /// The id of the key that has this name, or once had this prefix.
    pub(crate) async fn id_of(&self, caller: &Principal, name: KeyName<'_>) -> Result<String> {
        self.present_or_former(caller, name).await.map(|stored| stored.id)
    }

    pub(crate) async fn rotate(
        &self,
        caller: &Principal,
        name: KeyName<'_>,
        rotation: ApiKeyRotation,
    ) -> Result<IssuedApiKey> {
        let tx = self.store.write(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let Some((mut stored, held)) = find(&tx, &caller, name).await? else {
            drop(tx);
            return Err(self.absence(&caller, name).await);
        };
        held.cover(&stored.grant())?;
        caller.limits.cover(&stored.limits)?;
        if stored.status() != ApiKeyStatus::Active {
            return Err(Error::conflict("This key is revoked or has expired. Create a new one."));
        }
        let (current, key) = new_text(&self.keys.current());
        let old = std::mem::replace(&mut stored.current, current);
        let grace =
            Duration::from_secs(rotation.grace_seconds.unwrap_or(DEFAULT_GRACE_SECONDS).into());
        // Without grace it is dropped, so that no node's slow clock can keep it alive.
        stored.previous = (!grace.is_zero()).then(|| (old, Timestamp::now() + grace));
        if grace.is_zero() {
            tx.remove_links_by(&stored.id, None);
        }
        self.save(tx, &stored, stored.entry(&caller.actor, "api_key.rotated")).await?;
        Ok(issued(&stored, &key))
    }

    /// Returns its id. None of a `leaked` key's commands is dispatched from then on, and they are for
    /// the caller to cancel. That holds also for a key that was revoked before.
    pub(crate) async fn revoke(
        &self,
        caller: &Principal,
        name: KeyName<'_>,
        leaked: bool,
    ) -> Result<String> {
        caller.require_somewhere(Scope::KeysManage)?;
        let tx = self.store.write_first(&caller.actor).await?;
        let caller = tx.caller_now(caller).await?;
        let Some((mut stored, held)) = find(&tx, &caller, name).await? else {
            drop(tx);
            return Err(self.absence(&caller, name).await);
        };
        held.require_role(stored.role)?;
        if stored.revoked_at.is_some() && !leaked {
            return Ok(stored.id);
        }
        stored.revoked_at.get_or_insert_with(Timestamp::now);
        stored.previous = None;
        tx.remove_links_by(&stored.id, None);
        let mut entry = stored.entry(&caller.actor, "api_key.revoked");
        if leaked {
            tx.note_leak(&stored.id, &caller.actor.id);
            entry.detail["leaked"] = true.into();
        }
        self.save(tx, &stored, entry).await.map(|()| stored.id)
    }

    async fn present_or_former(
        &self,
        caller: &Principal,
        name: KeyName<'_>,
    ) -> Result<StoredApiKey> {
        let found = find(&self.store.read().await?, caller, name).await?;
        match found {
            Some((stored, _)) => Ok(stored),
            None => self.former_holder(caller, name).await,
        }
    }

    /// The key that had this prefix before a rotation or its revocation. Only the audit log knows.
    async fn former_holder(&self, caller: &Principal, name: KeyName<'_>) -> Result<StoredApiKey> {
        if reference::is_prefix(name.text) {
            let db = self.store.search(&caller.actor).await?;
            for (id, _) in db.once_named(None, name.text, MOST_NAMESAKES).await? {
                let found = find(&db, caller, KeyName { text: &id, project: None }).await?;
                // A key can also be named after another's prefix.
                if let Some((stored, _)) = found.filter(|(stored, _)| stored.name != name.text) {
                    return Ok(stored);
                }
            }
        }
        Err(Error::not_found("API key"))
    }

    /// Why no key was found to change. A prefix that no longer works is no reason to end the key
    /// that took its place.
    async fn absence(&self, caller: &Principal, name: KeyName<'_>) -> Error {
        match self.former_holder(caller, name).await {
            Ok(StoredApiKey { id, name, .. }) => Error::new(
                ErrorCode::NotFound,
                format!(
                    "The key with that prefix no longer works. It was {name:?} ({id}) before a \
                     rotation. To change that key as it is now, give its id."
                ),
            ),
            Err(error) => error,
        }
    }

    async fn save(&self, mut tx: Tx, stored: &StoredApiKey, entry: Entry) -> Result<()> {
        tx.update_api_key(stored);
        self.journal.record(&mut tx, entry).await?;
        tx.signal(Signal::Operators);
        tx.commit().await
    }
}

/// A key that `caller` manages, and what the caller holds where it works.
async fn find<'a>(
    db: &Db,
    caller: &'a Principal,
    KeyName { text, project }: KeyName<'_>,
) -> Result<Option<(StoredApiKey, &'a Grant)>> {
    caller.require_somewhere(Scope::KeysManage)?;
    let mut named = if reference::is_prefix(text) {
        db.api_keys_by_prefix([text].into()).await?
    } else if reference::is_id(text, "key") {
        Vec::from_iter(db.api_key(text).await?)
    } else {
        let mut named = db.api_keys_named(text).await?;
        named.retain(|stored| project.is_none() || stored.slug.as_deref() == project);
        named.retain(|stored| caller.require(Scope::KeysManage, stored.project).is_ok());
        named
    };
    named.retain(|stored| caller.grant(stored.project).is_some());
    named.retain(|stored| caller.limits.reach.covers(&stored.limits.reach));
    if named.is_empty() {
        return Ok(None);
    }
    let named = reference::preferring_unrevoked(named, |stored| stored.revoked_at.is_some());
    let stored = reference::the_one("API key", named, |stored| &stored.id)?;
    let held = caller.require(Scope::KeysManage, stored.project)?;
    Ok(Some((stored, held)))
}

/// A key with all of `role` for the whole hub, and no limits.
fn mint(keys: &Keyring, actor: &Actor, name: String, role: Role) -> (StoredApiKey, ApiKey) {
    let (current, key) = new_text(keys);
    let stored = StoredApiKey {
        key: Key::UNASSIGNED,
        id: random::id("key"),
        name,
        role,
        scopes: None,
        project: None,
        slug: None,
        limits: KeyLimits::default(),
        current,
        previous: None,
        created_at: Timestamp::now(),
        created_by: actor.id.clone(),
        revoked_at: None,
        used_at: None,
    };
    (stored, key)
}

fn new_text(keys: &Keyring) -> (KeyDigest, ApiKey) {
    let key: ApiKey = random::credential();
    (KeyDigest { prefix: key.public_id().to_owned(), digest: keys.digest(key.expose()) }, key)
}

fn issued(stored: &StoredApiKey, key: &ApiKey) -> IssuedApiKey {
    IssuedApiKey { shown: stored.shown(), key: key.expose().to_owned().into() }
}
