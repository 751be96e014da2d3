//! Finding things by what people call them, across the tables.

use serde_json::Value;

use crate::{
    base::Result,
    model::{Key, LinkKind, Project, reference},
    store::{Db, row::Row, sql::sql, value::values},
};

/// An id as the audit log has it, and the project that the thing belongs to.
type Thing = (String, Option<Key<Project>>);

/// For each kind of thing: its id, its project, and the condition on which `?` names it.
const KINDS: [&str; 9] = [
    "id, project FROM agents WHERE id = ? OR name = ? AND project IN (SELECT key FROM projects)",
    "a.id, a.project FROM credentials c JOIN agents a ON a.key = c.agent WHERE c.id = ?",
    "id, project FROM api_keys WHERE ? IN (id, name, prefix, previous_prefix)",
    "id, project FROM enrollment_tokens WHERE ? IN (id, name, prefix)",
    "id, CAST(NULL AS BIGINT) AS project FROM users WHERE ? IN (id, email, name)",
    "id, project FROM webhooks WHERE ? IN (id, description, url)",
    "slug AS id, key AS project FROM projects WHERE ? IN (slug, name)",
    "id, project FROM commands WHERE id = ?",
    "id, project FROM batches WHERE id = ?",
];

/// The entries whose detail has a name, address or prefix of their target. They are all that is
/// left of one that was changed or deleted.
const NAMING_ACTIONS: &str = "'agent.created', 'agent.updated', 'agent.forgotten',
    'api_key.created', 'api_key.rotated', 'user.created', 'user.renamed', 'invitation.created'";
const NAMING_FIELDS: [&str; 4] = ["name", "old_name", "email", "prefix"];

/// Of those found, the ones in `?` or in no project. It takes null for all.
const IN_PROJECT: &str = "COALESCE(project = ?, TRUE)";

impl Db {
    /// Up to `limit` of the things that `text` names now, in `project` or in none.
    pub(crate) async fn named(
        &self,
        project: Option<Key<Project>>,
        text: &str,
        limit: i64,
    ) -> Result<Vec<Thing>> {
        let all = KINDS.map(|kind| format!("SELECT {kind}")).join(" UNION ALL ");
        sql(format!("SELECT id, project FROM ({all}) AS named WHERE {IN_PROJECT} LIMIT ?"))
            .bind_all(all.matches('?').flat_map(|_| values![text]))
            .bind_all(values![project, limit])
            .all(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    /// As [`named`](Self::named), for all that the audit log has ever given that name. This
    /// passes over the log.
    pub(crate) async fn once_named(
        &self,
        project: Option<Key<Project>>,
        text: &str,
        limit: i64,
    ) -> Result<Vec<Thing>> {
        // `replace` stands in for a search that the two databases spell differently.
        let rows = sql(format!(
            "SELECT DISTINCT target, project, detail FROM audit WHERE action IN ({NAMING_ACTIONS})
             AND {IN_PROJECT} AND (1 = 0"
        ))
        .bind(project);
        let quoted = Value::from(text).to_string();
        // A prefix can stand in a list, with no field before it.
        let parts = if reference::is_prefix(text) {
            vec![quoted]
        } else {
            NAMING_FIELDS.map(|field| format!("\"{field}\":{quoted}")).into()
        };
        let rows = parts
            .into_iter()
            .fold(rows, |query, part| query.push("OR replace(detail, ?, '') <> detail").bind(part));
        let read = |row: &mut Row| Ok(((row.take()?, row.take()?), row.json::<Value>()?));
        let rows = rows.push(") LIMIT ?").bind(limit).all(self, read).await?;
        // A label can have the same form.
        let names_it = |detail: &Value| {
            let prefixes = detail["prefixes"].as_array().into_iter().flatten();
            NAMING_FIELDS.iter().map(|field| &detail[field]).chain(prefixes).any(|it| it == text)
        };
        Ok(rows.into_iter().filter(|(_, detail)| names_it(detail)).map(|(it, _)| it).collect())
    }

    /// The id of the invitation of an address to a project. A new one takes an older one's place.
    pub(crate) async fn invitation_of(
        &self,
        project: Key<Project>,
        email: &str,
    ) -> Result<Option<String>> {
        sql("SELECT id FROM links WHERE kind = ? AND project = ? AND email = ?")
            .bind_all(values![LinkKind::Invite.as_str(), project, email.to_lowercase()])
            .optional(self, Row::take)
            .await
    }
}
