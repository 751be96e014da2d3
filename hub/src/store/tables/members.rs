//! Who has which role in which project.

use crate::{
    base::{Error, Result, Timestamp, Window},
    model::{Key, Member, Project, Role},
    store::{
        Db, Tx,
        row::{Column, Row},
        sql::sql,
        value::values,
    },
};

const SELECT: &str = "SELECT m.key, u.id, u.email, u.name, m.role, m.joined_at,
    (SELECT COUNT(secret) FROM second_factors f WHERE f.id = u.id)
    FROM members m JOIN users u ON u.id = m.account WHERE m.project = ?";

fn member(row: &mut Row) -> Result<Member> {
    Ok(Member {
        key: row.take()?,
        id: row.take()?,
        email: row.take()?,
        name: row.take()?,
        role: row.take()?,
        joined_at: row.take()?,
        second_factor: row.take()?,
    })
}

impl Column for Role {
    fn read(row: &Row) -> Result<Option<Self>> {
        let Some(text) = String::read(row)? else { return Ok(None) };
        let role = Self::ALL.into_iter().find(|role| role.as_str() == text);
        role.map(Some).ok_or_else(|| Error::unavailable("a stored role is unknown"))
    }
}

impl Db {
    pub(crate) async fn member(&self, project: Key<Project>, user: &str) -> Result<Option<Member>> {
        sql(SELECT).push("AND u.id = ?").bind(project).bind(user).optional(self, member).await
    }

    pub(crate) async fn members(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Vec<Member>> {
        sql(SELECT)
            .push("AND m.key > ? ORDER BY m.key LIMIT ?")
            .bind_all(values![project, window.above(), window.fetch()])
            .all(self, member)
            .await
    }

    /// Each of the user's projects, with their role in it.
    pub(crate) async fn roles(&self, user: &str) -> Result<Vec<(Key<Project>, Role)>> {
        sql("SELECT project, role FROM members WHERE account = ?")
            .bind(user)
            .all(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    pub(crate) async fn count_owners(&self, project: Key<Project>) -> Result<i64> {
        sql("SELECT COUNT(*) FROM members WHERE project = ? AND role = 'owner'")
            .bind(project)
            .scalar(self)
            .await
    }
}

impl Tx {
    /// Adds the member, or changes their role.
    pub(crate) async fn set_role(
        &self,
        project: Key<Project>,
        user: &str,
        role: Role,
    ) -> Result<()> {
        let key = self.next_key("members").await?;
        sql("INSERT INTO members (key, account, project, role, joined_at) VALUES (?, ?, ?, ?, ?)
             ON CONFLICT (account, project) DO UPDATE SET role = excluded.role")
        .bind_all(values![key, user, project, role.as_str(), Timestamp::now()])
        .defer(self);
        Ok(())
    }

    pub(crate) fn remove_member(&self, project: Key<Project>, user: &str) {
        sql("DELETE FROM members WHERE account = ? AND project = ?")
            .bind_all(values![user, project])
            .defer(self);
    }
}
