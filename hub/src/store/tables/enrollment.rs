//! Enrolment tokens.

use std::collections::BTreeSet;

use crate::{
    base::{Result, Timestamp, Window},
    model::{EnrollmentStatus, EnrollmentToken, Key, Project, reference},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

const SELECT: &str = "SELECT key, project, digest, id, name, prefix, labels, ephemeral_seconds,
    replace_offline, uses, max_uses, created_at, expires_at, revoked_at FROM enrollment_tokens";

fn token(row: &mut Row) -> Result<EnrollmentToken> {
    let mut token = EnrollmentToken {
        key: row.take()?,
        project: row.take()?,
        digest: row.take()?,
        id: row.take()?,
        name: row.take()?,
        prefix: row.take()?,
        status: EnrollmentStatus::Active,
        labels: row.json()?,
        ephemeral_seconds: row.take()?,
        replace_offline: row.take()?,
        uses: row.take()?,
        max_uses: row.take()?,
        created_at: row.take()?,
        expires_at: row.take()?,
    };
    if row.take::<Option<Timestamp>>()?.is_some() {
        token.status = EnrollmentStatus::Revoked;
    } else if token.expires_at.is_some_and(|end| end <= Timestamp::now()) {
        token.status = EnrollmentStatus::Expired;
    } else if token.is_used_up() {
        token.status = EnrollmentStatus::UsedUp;
    }
    Ok(token)
}

impl Db {
    pub(crate) async fn enrollment_token(
        &self,
        project: Key<Project>,
        id: &str,
    ) -> Result<Option<EnrollmentToken>> {
        let query = sql(SELECT).push("WHERE id = ? AND project = ?").bind(id).bind(project);
        query.optional(self, token).await
    }

    /// Those that have `text` as their id or prefix, or else as their name. Oldest first.
    pub(crate) async fn enrollment_tokens_named(
        &self,
        project: Key<Project>,
        text: &str,
    ) -> Result<Vec<EnrollmentToken>> {
        let column = match () {
            () if reference::is_id(text, "enr") => "WHERE id = ?",
            () if reference::is_prefix(text) => "WHERE prefix = ?",
            () => "WHERE name = ?",
        };
        let query = sql(SELECT).push(column).push("AND project = ? ORDER BY key");
        query.bind(text).bind(project).all(self, token).await
    }

    pub(crate) async fn enrollment_tokens_by_prefix(
        &self,
        prefixes: &[String],
    ) -> Result<Vec<EnrollmentToken>> {
        sql(SELECT).push("WHERE prefix").among(prefixes).all(self, token).await
    }

    pub(crate) async fn enrollment_tokens(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Vec<EnrollmentToken>> {
        sql(SELECT)
            .push("WHERE project = ? AND key > ? ORDER BY key LIMIT ?")
            .bind_all(values![project, window.above(), window.fetch()])
            .all(self, token)
            .await
    }
}

impl Tx {
    pub(crate) fn add_enrollment_token(&self, new: &EnrollmentToken) {
        sql("INSERT INTO enrollment_tokens (key, id, project, name, prefix, digest, labels, max_uses,
                uses, created_at, expires_at, ephemeral_seconds, replace_offline)
             SELECT COALESCE(MAX(key), 0) + 1, ?, ?, ?, ?, ?, ?, ?, 0, ?, ?, ?, ? FROM enrollment_tokens")
        .bind_all(values![&new.id, new.project, &new.name, &new.prefix, &new.digest[..]])
        .bind_all(values![Json(&new.labels), new.max_uses, new.created_at, new.expires_at])
        .bind_all(values![new.ephemeral_seconds, new.replace_offline])
        .defer(self);
    }

    /// Their uses stay as they are read.
    pub(crate) async fn enrollment_tokens_to_use(
        &self,
        keys: BTreeSet<Key<EnrollmentToken>>,
    ) -> Result<Vec<EnrollmentToken>> {
        self.enter_sequence();
        sql(SELECT).push("WHERE key").among(keys).all(self, token).await
    }

    pub(crate) fn set_enrollment_uses(&self, token: &EnrollmentToken) {
        let update = sql("UPDATE enrollment_tokens SET uses = ? WHERE key = ?");
        update.bind_all(values![token.uses, token.key]).defer(self);
    }

    pub(crate) fn revoke_enrollment_token(&self, key: Key<EnrollmentToken>) {
        let update = sql("UPDATE enrollment_tokens SET revoked_at = ? WHERE key = ?");
        update.bind(Timestamp::now()).bind(key).defer(self);
    }
}
