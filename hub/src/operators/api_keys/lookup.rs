//! Finding the API key that a caller names by its id, prefix or name, or by a prefix that it had.

use crate::{
    base::{Error, ErrorCode, Result},
    model::{Grant, Principal, Scope, StoredApiKey, reference},
    store::{Db, Store},
};

const MOST_NAMESAKES: i64 = 16;

/// How a request names a key.
#[derive(Clone, Copy)]
pub(crate) struct KeyName<'a> {
    /// An id, a prefix or a name.
    pub(crate) text: &'a str,
    /// The slug of the project in which to look for a name.
    pub(crate) project: Option<&'a str>,
}

/// A key that `caller` manages, and what the caller holds where it works.
pub(super) async fn find<'a>(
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

pub(super) async fn present_or_former(
    store: &Store,
    caller: &Principal,
    name: KeyName<'_>,
) -> Result<StoredApiKey> {
    let found = find(&store.read().await?, caller, name).await?;
    match found {
        Some((stored, _)) => Ok(stored),
        None => former_holder(store, caller, name).await,
    }
}

/// The key that had this prefix before a rotation or its revocation. Only the audit log knows.
async fn former_holder(
    store: &Store,
    caller: &Principal,
    name: KeyName<'_>,
) -> Result<StoredApiKey> {
    if reference::is_prefix(name.text) {
        let db = store.search(&caller.actor).await?;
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
pub(super) async fn absence(store: &Store, caller: &Principal, name: KeyName<'_>) -> Error {
    match former_holder(store, caller, name).await {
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
