//! Operators' API keys.

use std::collections::BTreeSet;

use crate::{
    base::{Result, Timestamp, Window},
    model::{Key, KeyDigest, KeyLimits, Project, Reach, StoredApiKey},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

const COLUMNS: &str =
    "SELECT k.key, k.id, k.name, k.role, k.scopes, k.project, p.slug, k.addresses,
        k.rate, k.expires_at, k.allowed_commands, k.selector, k.prefix, k.digest, k.previous_prefix,
        k.previous_digest, k.previous_until, k.created_at, k.created_by, k.revoked_at, k.used_at FROM";
const TABLES: &str = "api_keys k LEFT JOIN projects p ON p.key = k.project";

fn api_key(row: &mut Row) -> Result<StoredApiKey> {
    Ok(StoredApiKey {
        key: row.take()?,
        id: row.take()?,
        name: row.take()?,
        role: row.take()?,
        scopes: row.json()?,
        project: row.take()?,
        slug: row.take()?,
        limits: KeyLimits {
            addresses: row.json()?,
            rate: row.take::<Option<i64>>()?.map(|rate| rate as u32),
            expires_at: row.take()?,
            reach: Reach {
                commands: row.json()?,
                selector: row.take::<Option<String>>()?.map(|text| text.parse()).transpose()?,
            },
        },
        current: KeyDigest { prefix: row.take()?, digest: row.take()? },
        previous: match (row.take()?, row.take()?, row.take()?) {
            (Some(prefix), Some(digest), Some(until)) => {
                Some((KeyDigest { prefix, digest }, until))
            }
            _ => None,
        },
        created_at: row.take()?,
        created_by: row.take()?,
        revoked_at: row.take()?,
        used_at: row.take()?,
    })
}

impl Db {
    pub(crate) async fn api_key(&self, id: &str) -> Result<Option<StoredApiKey>> {
        sql(COLUMNS).push(TABLES).push("WHERE k.id = ?").bind(id).optional(self, api_key).await
    }

    /// Oldest first.
    pub(crate) async fn api_keys_named(&self, name: &str) -> Result<Vec<StoredApiKey>> {
        let query = sql(COLUMNS).push(TABLES).push("WHERE k.name = ? ORDER BY k.key");
        query.bind(name).all(self, api_key).await
    }

    /// The keys that have one of `prefixes` now, or had it before their last rotation.
    pub(crate) async fn api_keys_by_prefix(
        &self,
        prefixes: BTreeSet<&str>,
    ) -> Result<Vec<StoredApiKey>> {
        sql(COLUMNS)
            .push("(")
            .rows(prefixes.into_iter().map(|prefix| values![prefix]))
            .push(") AS wanted CROSS JOIN")
            .push(TABLES)
            .push("WHERE k.prefix = column1 OR k.previous_prefix = column1")
            .all(self, api_key)
            .await
    }

    /// Those bound to one of `projects`, or all keys.
    pub(crate) async fn api_keys(
        &self,
        projects: Option<Vec<Key<Project>>>,
        window: Window,
    ) -> Result<Vec<StoredApiKey>> {
        let mut query = sql(COLUMNS).push(TABLES).push("WHERE k.key > ?").bind(window.above());
        if let Some(projects) = projects {
            query = query.push("AND k.project").among(projects);
        }
        query.push("ORDER BY k.key LIMIT ?").bind(window.fetch()).all(self, api_key).await
    }
}

impl Tx {
    pub(crate) async fn add_api_key(&self, new: &StoredApiKey) -> Result<()> {
        let key = self.next_key("api_keys").await?;
        sql("INSERT INTO api_keys (key, id, name, role, scopes, project, addresses, rate, expires_at,
                allowed_commands, selector, prefix, digest, created_at, created_by)")
        .rows([values![
            key,
            &new.id,
            &new.name,
            new.role.as_str(),
            new.scopes.as_ref().map(Json),
            new.project,
            new.limits.addresses.as_ref().map(Json),
            new.limits.rate.map(i64::from),
            new.limits.expires_at,
 new.limits.reach.commands.as_ref().map(Json),
 new.limits.reach.selector_text(),
            &new.current.prefix,
            &new.current.digest[..],
            new.created_at,
            &new.created_by,
        ]])
        .defer(self);
        Ok(())
    }

    /// Writes what rotating and revoking change.
    pub(crate) fn update_api_key(&self, changed: &StoredApiKey) {
        let previous = changed.previous.as_ref();
        sql("UPDATE api_keys SET prefix = ?, digest = ?, previous_prefix = ?, previous_digest = ?,
                previous_until = ?, revoked_at = ? WHERE id = ?")
        .bind_all(values![
            &changed.current.prefix,
            &changed.current.digest[..],
            previous.map(|(old, _)| &old.prefix),
            previous.map(|(old, _)| &old.digest[..]),
            previous.map(|(_, until)| *until),
            changed.revoked_at,
            &changed.id,
        ])
        .defer(self);
    }

    /// `ids` are of API keys and of login sessions.
    pub(crate) fn mark_used(&self, ids: &[String]) {
        for table in ["api_keys", "sessions"] {
            let update = sql(format!("UPDATE {table} SET used_at = ? WHERE id"));
            update.bind(Timestamp::now()).among(ids).defer(self);
        }
    }
}
