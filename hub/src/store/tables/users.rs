//! People's accounts.

use crate::{
    base::{Result, Window},
    model::User,
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

pub(super) const SELECT: &str = "SELECT key, id, email, name, password, hub_owner, created_at,
    (SELECT COUNT(secret) FROM second_factors f WHERE f.id = users.id) FROM users";

pub(super) fn user(row: &mut Row) -> Result<User> {
    Ok(User {
        key: row.take()?,
        id: row.take()?,
        email: row.take()?,
        name: row.take()?,
        password: row.take()?,
        hub_owner: row.take()?,
        created_at: row.take()?,
        second_factor: row.take()?,
    })
}

impl Db {
    pub(crate) async fn user(&self, id_or_email: &str) -> Result<Option<User>> {
        let column = if id_or_email.contains('@') { "WHERE email = ?" } else { "WHERE id = ?" };
        sql(SELECT).push(column).bind(id_or_email.to_lowercase()).optional(self, user).await
    }

    pub(crate) async fn users(&self, window: Window) -> Result<Vec<User>> {
        sql(SELECT)
            .push("WHERE key > ? ORDER BY key LIMIT ?")
            .bind_all(values![window.above(), window.fetch()])
            .all(self, user)
            .await
    }

    pub(crate) async fn count_hub_owners(&self) -> Result<i64> {
        sql("SELECT COUNT(*) FROM users WHERE hub_owner = 1").scalar(self).await
    }
}

impl Tx {
    pub(crate) async fn add_user(&self, user: &User) -> Result<()> {
        let key = self.next_key("users").await?;
        let User { id, email, name, password, hub_owner, created_at, .. } = user;
        sql("INSERT INTO users (key, id, email, name, password, hub_owner, created_at)")
            .rows([values![key, id, email, name.as_ref(), password, *hub_owner, *created_at]])
            .defer(self);
        Ok(())
    }

    pub(crate) fn update_user(&self, user: &User) {
        sql("UPDATE users SET name = ?, password = ?, hub_owner = ? WHERE id = ?")
            .bind_all(values![user.name.as_ref(), &user.password, user.hub_owner, &user.id])
            .defer(self);
    }

    pub(crate) fn remove_user(&self, id: &str) {
        sql("DELETE FROM users WHERE id = ?").bind(id).defer(self);
    }
}
