//! Enrolment tokens.

use crate::{
    base::{Result, Timestamp, Window},
    model::{EnrollmentStatus, EnrollmentToken, Key, Project},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

const SELECT: &str = "SELECT key, project, digest, id, name, prefix, labels, uses, max_uses,
    created_at, expires_at, revoked_at FROM enrollment_tokens";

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
        uses: row.take()?,
        max_uses: row.take()?,
        created_at: row.take()?,
        expires_at: row.take()?,
    };
    if row.take::<Option<Timestamp>>()?.is_some() {
        token.status = EnrollmentStatus::Revoked;
    } else if token.expires_at.is_some_and(|end| end <= Timestamp::now()) {
        token.status = EnrollmentStatus::Expired;
    } else if token.max_uses.is_some_and(|most| token.uses >= most) {
        token.status = EnrollmentStatus::UsedUp;
    }
    Ok(token)
}

impl Db {
    pub(crate) async fn enrollment_token(
        &mut self,
        project: Key<Project>,
        id: &str,
    ) -> Result<Option<EnrollmentToken>> {
        let query = sql(SELECT).push("WHERE id = ? AND project = ?").bind(id).bind(project);
        query.optional(self, token).await
    }

    pub(crate) async fn enrollment_token_by_prefix(
        &mut self,
        prefix: &str,
    ) -> Result<Option<EnrollmentToken>> {
        sql(SELECT).push("WHERE prefix = ?").bind(prefix).optional(self, token).await
    }

    pub(crate) async fn enrollment_tokens(
        &mut self,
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
    pub(crate) async fn add_enrollment_token(&mut self, new: &EnrollmentToken) -> Result<()> {
        sql("INSERT INTO enrollment_tokens (key, id, project, name, prefix, digest, labels, max_uses,
                uses, created_at, expires_at)
             SELECT COALESCE(MAX(key), 0) + 1, ?, ?, ?, ?, ?, ?, ?, 0, ?, ? FROM enrollment_tokens")
        .bind_all(values![&new.id, new.project, &new.name, &new.prefix, &new.digest[..]])
        .bind_all(values![Json(&new.labels), new.max_uses, new.created_at, new.expires_at])
        .run(self)
        .await
        .map(drop)
    }

    pub(crate) async fn count_enrollment(&mut self, key: Key<EnrollmentToken>) -> Result<()> {
        let update = sql("UPDATE enrollment_tokens SET uses = uses + 1 WHERE key = ?");
        update.bind(key).run(self).await.map(drop)
    }

    pub(crate) async fn revoke_enrollment_token(
        &mut self,
        key: Key<EnrollmentToken>,
    ) -> Result<()> {
        let update = sql("UPDATE enrollment_tokens SET revoked_at = ? WHERE key = ?");
        update.bind(Timestamp::now()).bind(key).run(self).await.map(drop)
    }
}
