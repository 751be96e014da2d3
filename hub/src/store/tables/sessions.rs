//! Login sessions.

use std::time::Duration;

use crate::{
    base::{Result, Timestamp},
    model::Session,
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

pub(super) const COLUMNS: &str =
    "id, account, cookie, digest, address, user_agent, created_at, used_at,
    expires_at, idle_ms, gave_code";

pub(super) fn session(row: &mut Row) -> Result<Session> {
    Ok(Session {
        id: row.take()?,
        user: row.take()?,
        cookie: row.take()?,
        digest: row.take()?,
        address: row.take()?,
        user_agent: row.take()?,
        created_at: row.take()?,
        used_at: row.take()?,
        expires_at: row.take()?,
        idle: Duration::from_millis(row.take::<i64>()?.unsigned_abs()),
        gave_code: row.take()?,
    })
}

impl Db {
    pub(crate) async fn session(&self, id: &str) -> Result<Option<Session>> {
        let query = sql(format!("SELECT {COLUMNS} FROM sessions WHERE id = ?"));
        query.bind(id).optional(self, session).await
    }

    /// Oldest first, with those that have run out.
    pub(crate) async fn sessions(&self, user: &str) -> Result<Vec<Session>> {
        let query = sql(format!("SELECT {COLUMNS} FROM sessions WHERE account = ? ORDER BY key"));
        query.bind(user).all(self, session).await
    }
}

impl Tx {
    /// Also clears away everybody's expired sessions.
    pub(crate) async fn add_session(&self, new: &Session) -> Result<()> {
        sql("DELETE FROM sessions WHERE expires_at < ?").bind(Timestamp::proven()).defer(self);
        let key = self.next_key("sessions").await?;
        sql(format!("INSERT INTO sessions (key, {COLUMNS})"))
            .rows([values![
                key,
                &new.id,
                &new.user,
                new.cookie,
                &new.digest[..],
                new.address.as_ref(),
                new.user_agent.as_ref(),
                new.created_at,
                new.used_at,
                new.expires_at,
                new.idle.as_millis() as i64,
                new.gave_code,
            ]])
            .defer(self);
        Ok(())
    }

    pub(crate) fn note_code_given(&self, session: &str) {
        sql("UPDATE sessions SET gave_code = 1 WHERE id = ?").bind(session).defer(self);
    }

    pub(crate) fn remove_sessions(&self, ids: Vec<String>) {
        sql("DELETE FROM sessions WHERE id").among(ids).defer(self);
    }

    pub(crate) fn remove_sessions_of(&self, user: &str, but: Option<&str>) {
        let all = sql("DELETE FROM sessions WHERE account = ?").bind(user);
        all.filter("AND id <> ?", but).defer(self);
    }

    pub(crate) async fn remove_jwt_sessions(&self) -> Result<u64> {
        sql("DELETE FROM sessions WHERE cookie = 0").run(self).await
    }
}
