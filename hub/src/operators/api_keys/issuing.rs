//! Creating an API key, and giving one a new text.

use std::collections::BTreeSet;

use lanyard_protocol::ApiKey;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    ApiKeys,
    lookup::{KeyName, absence, find},
};
use crate::{
    base::{
        Error, Network, Result, Timestamp, random,
        text::check_name,
        time::{check_expiry, rotation_grace},
    },
    keys::Keyring,
    model::{
        Actor, ApiKeyStatus, Grant, Identity, Key, KeyDigest, KeyLimits, Principal, Reach, Role,
        Scope, Selector, ShownApiKey, StoredApiKey, Token,
    },
    store::Tx,
};

const MAX_ADDRESSES: usize = 256;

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

impl ApiKeys {
    /// An owner key for the whole hub, on the hub's own authority.
    pub(in crate::operators) async fn add_for_hub(&self, tx: &mut Tx) -> Result<ApiKey> {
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
            return Err(absence(&self.store, &caller, name).await);
        };
        held.cover(&stored.grant())?;
        caller.limits.cover(&stored.limits)?;
        if stored.status() != ApiKeyStatus::Active {
            return Err(Error::conflict("This key is revoked or has expired. Create a new one."));
        }
        let (current, key) = new_text(&self.keys.current());
        let old = std::mem::replace(&mut stored.current, current);
        let grace = rotation_grace(rotation.grace_seconds);
        // Without grace it is dropped, so that no node's slow clock can keep it alive.
        stored.previous = (!grace.is_zero()).then(|| (old, Timestamp::now() + grace));
        if grace.is_zero() {
            tx.remove_links_by(&stored.id, None);
        }
        self.save(tx, &stored, stored.entry(&caller.actor, "api_key.rotated")).await?;
        Ok(issued(&stored, &key))
    }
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
