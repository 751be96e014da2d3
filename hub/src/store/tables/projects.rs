//! Projects.

use crate::{
    base::{Result, Window},
    model::{Key, Project},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

const SELECT: &str = "SELECT key, slug, name, policy, created_at FROM projects";

fn project(row: &mut Row) -> Result<Project> {
    Ok(Project {
        key: row.take()?,
        slug: row.take()?,
        name: row.take()?,
        policy: row.json()?,
        created_at: row.take()?,
    })
}

impl Db {
    pub(crate) async fn project(&mut self, slug: &str) -> Result<Option<Project>> {
        sql(SELECT).push("WHERE slug = ?").bind(slug).optional(self, project).await
    }

    pub(crate) async fn project_by_key(&mut self, key: Key<Project>) -> Result<Option<Project>> {
        sql(SELECT).push("WHERE key = ?").bind(key).optional(self, project).await
    }

    /// `keys` must be in ascending order.
    pub(crate) async fn projects_among(
        &mut self,
        keys: impl Iterator<Item = Key<Project>>,
    ) -> Result<Vec<Project>> {
        sql(SELECT).push("WHERE key").among(keys).push("ORDER BY key").all(self, project).await
    }

    pub(crate) async fn projects(&mut self, window: Window) -> Result<Vec<Project>> {
        sql(SELECT)
            .push("WHERE key > ? ORDER BY key LIMIT ?")
            .bind_all(values![window.above(), window.fetch()])
            .all(self, project)
            .await
    }
}

impl Tx {
    /// Gives `project` its key.
    pub(crate) async fn add_project(&mut self, project: &mut Project) -> Result<()> {
        project.key = Key::new(self.next_key("projects").await?);
        sql("INSERT INTO projects (key, slug, name, created_at) VALUES (?, ?, ?, ?)")
            .bind_all(values![project.key, &project.slug, &project.name, project.created_at])
            .run(self)
            .await
            .map(drop)
    }

    pub(crate) async fn update_project(&mut self, project: &Project) -> Result<()> {
        sql("UPDATE projects SET name = ?, policy = ? WHERE key = ?")
            .bind_all(values![&project.name, project.policy.if_set().map(Json), project.key])
            .run(self)
            .await
            .map(drop)
    }
}
