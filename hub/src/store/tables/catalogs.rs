//! Agents' catalogues of commands. Each is stored once, and `presence` says whose it is.

use std::collections::{BTreeSet, HashSet};

use super::matching::{agent_in, name_in};
use crate::{
    base::{Result, Window},
    model::{Agent, Catalog, CatalogEntry, CatalogId, Key, Project, Reach},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

/// The agents that have the catalogue `c` and are not revoked.
const USERS: &str = "FROM presence p WHERE p.catalog = c.id
    AND (SELECT revoked_at FROM agents WHERE key = p.agent) IS NULL";

fn entry(row: &mut Row) -> Result<CatalogEntry> {
    Ok(CatalogEntry {
        name: row.take()?,
        description: row.take()?,
        input_schema: row.take()?,
        read_only: row.take()?,
        agents: row.take()?,
    })
}

fn id(row: &mut Row) -> Result<CatalogId> {
    row.take().map(CatalogId)
}

impl Db {
    /// Those of `ids` that are stored.
    pub(crate) async fn known_catalogs(
        &self,
        ids: BTreeSet<CatalogId>,
    ) -> Result<HashSet<CatalogId>> {
        let query = sql("SELECT id FROM catalogs WHERE id").among(ids.iter().map(|id| &id.0[..]));
        Ok(query.all(self, id).await?.into_iter().collect())
    }

    /// By name.
    pub(crate) async fn catalog_of_agent(&self, agent: Key<Agent>) -> Result<Vec<CatalogEntry>> {
        sql("SELECT name, description, input_schema, read_only, CAST(1 AS BIGINT) FROM catalog_entries
             WHERE catalog = (SELECT catalog FROM presence WHERE agent = ?) ORDER BY name")
        .bind(agent)
        .all(self, entry)
        .await
    }

    /// By name, and then the most common first. A cursor counts the entries before it.
    pub(crate) async fn catalog_of_project(
        &self,
        project: Key<Project>,
        reach: &Reach,
        window: Window,
    ) -> Result<Vec<CatalogEntry>> {
        let query = sql(format!("WITH used AS MATERIALIZED (SELECT id, (SELECT COUNT(*) {USERS}"));
        let query = agent_in(query, "p.agent", reach).bind(project).push(
            ") AS agents FROM catalogs c WHERE project = ?),
             page AS MATERIALIZED
                (SELECT e.name, e.variant, CAST(SUM(agents) AS BIGINT) AS agents
                FROM used CROSS JOIN catalog_entries e WHERE agents > 0 AND e.catalog = used.id",
        );
        name_in(query, "e.name", reach.commands.as_deref())
            .push(
                "GROUP BY e.name, e.variant ORDER BY 1, 3 DESC, 2 LIMIT ? OFFSET ?)
             SELECT e.name, e.description, e.input_schema, e.read_only, page.agents
             FROM page CROSS JOIN catalog_entries e WHERE e.name = page.name AND e.catalog =
                (SELECT catalog FROM used CROSS JOIN catalog_entries WHERE catalog = used.id
                    AND name = page.name AND variant = page.variant LIMIT 1)
             ORDER BY page.name, page.agents DESC, page.variant",
            )
            .bind_all(values![window.fetch(), window.above()])
            .all(self, entry)
            .await
    }

    /// By name, from the one that follows `after`. Each name comes once, as one of its agents has
    /// it, with whether all of them describe it in that way.
    #[cfg(feature = "mcp")]
    pub(crate) async fn command_names(
        &self,
        project: Key<Project>,
        reach: &Reach,
        after: &str,
        limit: i64,
    ) -> Result<Vec<(CatalogEntry, bool)>> {
        let query = sql("WITH used AS MATERIALIZED (SELECT id FROM catalogs c WHERE project = ?")
            .bind(project)
            .push(&format!("AND (SELECT 1 {USERS}"));
        let query = agent_in(query, "p.agent", reach).push(
            "LIMIT 1) IS NOT NULL),
             page AS MATERIALIZED (SELECT e.name, COUNT(DISTINCT e.variant) AS variants
                FROM used CROSS JOIN catalog_entries e WHERE e.catalog = used.id AND e.name > ?",
        );
        name_in(query.bind(after), "e.name", reach.commands.as_deref())
            .push(
                "GROUP BY e.name ORDER BY 1 LIMIT ?)
             SELECT e.name, e.description, e.input_schema, e.read_only, CAST(1 AS BIGINT), variants
             FROM page CROSS JOIN catalog_entries e WHERE e.name = page.name AND e.catalog =
                (SELECT catalog FROM used CROSS JOIN catalog_entries
                    WHERE catalog = used.id AND name = page.name LIMIT 1)
             ORDER BY page.name",
            )
            .bind(limit)
            .all(self, |row| Ok((entry(row)?, row.take::<i64>()? == 1)))
            .await
    }

    /// At most `most` of those that no agent has any more.
    pub(crate) async fn unused_catalogs(&self, most: i64) -> Result<Vec<CatalogId>> {
        let query = sql(format!(
            "SELECT id FROM catalogs c WHERE (SELECT 1 {USERS} LIMIT 1) IS NULL LIMIT ?"
        ));
        query.bind(most).all(self, id).await
    }
}

impl Tx {
    /// Another node may be adding the same ones.
    pub(crate) fn add_catalogs(&self, catalogs: &[&Catalog]) {
        if catalogs.is_empty() {
            return;
        }
        self.enter_sequence();
        sql("INSERT INTO catalogs (id, project)")
            .rows(catalogs.iter().map(|it| values![&it.id.0[..], it.project]))
            .push("ON CONFLICT DO NOTHING")
            .defer(self);
        let entries = catalogs.iter().flat_map(|catalog| {
            catalog.entries.iter().map(|it| {
                let (description, schema) = (it.description.as_ref(), it.input_schema.as_ref());
                values![
                    &catalog.id.0[..],
                    &it.name,
                    it.variant(),
                    it.read_only,
                    description,
                    schema
                ]
            })
        });
        sql("INSERT INTO catalog_entries (catalog, name, variant, read_only, description, input_schema)")
            .rows(entries)
            .push("ON CONFLICT DO NOTHING")
            .defer(self);
    }

    pub(crate) fn delete_catalogs(&self, ids: &[CatalogId]) {
        for rows in ["catalog_entries WHERE catalog", "catalogs WHERE id"] {
            sql("DELETE FROM").push(rows).among(ids.iter().map(|id| &id.0[..])).defer(self);
        }
    }
}
