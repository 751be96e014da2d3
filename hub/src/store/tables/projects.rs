//! Projects.

use std::collections::BTreeSet;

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

const SELECT: &str =
    "SELECT key, slug, name, policy, created_at, require_second_factor FROM projects";

fn project(row: &mut Row) -> Result<Project> {
    Ok(Project {
        key: row.take()?,
        slug: row.take()?,
        name: row.take()?,
        policy: row.json()?,
        created_at: row.take()?,
        require_second_factor: row.take()?,
    })
}

impl Db {
    pub(crate) async fn project(&self, slug: &str) -> Result<Option<Project>> {
        sql(SELECT).push("WHERE slug = ?").bind(slug).optional(self, project).await
    }

    pub(crate) async fn projects_by_slug(&self, slugs: BTreeSet<&String>) -> Result<Vec<Project>> {
        sql(SELECT).push("WHERE slug").among(slugs).all(self, project).await
    }

    pub(crate) async fn project_by_key(&self, key: Key<Project>) -> Result<Option<Project>> {
        sql(SELECT).push("WHERE key = ?").bind(key).optional(self, project).await
    }

    pub(crate) async fn projects_among(
        &self,
        keys: impl Iterator<Item = Key<Project>>,
    ) -> Result<Vec<Project>> {
        sql(SELECT).push("WHERE key").among(keys).push("ORDER BY key").all(self, project).await
    }

    pub(crate) async fn projects(&self, window: Window) -> Result<Vec<Project>> {
        sql(SELECT)
            .push("WHERE key > ? ORDER BY key LIMIT ?")
            .bind_all(values![window.above(), window.fetch()])
            .all(self, project)
            .await
    }
}

impl Tx {
    /// Gives `project` its key.
    pub(crate) async fn add_project(&self, project: &mut Project) -> Result<()> {
        project.key = Key::new(self.next_key("projects").await?);
        sql("INSERT INTO projects (key, slug, name, created_at) VALUES (?, ?, ?, ?)")
            .bind_all(values![project.key, &project.slug, &project.name, project.created_at])
            .defer(self);
        Ok(())
    }

    pub(crate) fn update_project(&self, project: &Project) {
        sql("UPDATE projects SET name = ?, policy = ?, require_second_factor = ? WHERE key = ?")
            .bind_all(values![&project.name, project.policy.if_set().map(Json)])
            .bind_all(values![project.require_second_factor, project.key])
            .defer(self);
    }
}
