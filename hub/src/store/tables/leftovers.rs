//! Finding what an API key has left behind. Most tables do not say who made a row: the audit log does.

use crate::{
    base::{Result, Timestamp},
    model::leftovers::{Leftover, LeftoverGroup, LeftoverKind},
    store::{Db, row::Row, sql::sql, value::values},
};

const MOST_NAMED: i64 = 100;

/// `family` has the key and all that descend from it, and `changes` what they did. The list of
/// actions is that of the index `lasting_changes`, word for word.
const WITH: &str = "WITH RECURSIVE
    family (id) AS (SELECT id FROM api_keys WHERE id = ?
        UNION SELECT k.id FROM family CROSS JOIN api_keys k WHERE k.created_by = family.id),
    changes AS (SELECT actor, action, target, detail, project FROM family CROSS JOIN audit
        WHERE actor = family.id AND action IN ('agent.created', 'agent.rotated',
            'api_key.rotated', 'enrollment_token.created', 'webhook.created', 'webhook.updated',
            'webhook.rotated', 'invitation.created', 'member.updated', 'user.updated',
            'user.reset_link_created')),
    moment (now) AS (SELECT CAST(? AS BIGINT)),
    found (id, name, project, source) AS";

/// Rows for `found`. One thing may have several.
fn found(kind: LeftoverKind, is_postgres: bool) -> String {
    let unexpired = "COALESCE(t.expires_at > (SELECT now FROM moment), TRUE)";
    let changed = |table: &str, name: &str| {
        format!(
            "SELECT t.id, {name}, t.project, actor FROM changes CROSS JOIN {table} t WHERE t.id = target"
        )
    };
    let made = |table: &str, name: &str| {
        format!(
            "SELECT t.id, {name}, t.project, t.created_by FROM {table} t
            WHERE t.created_by IN (SELECT id FROM family) AND {unexpired}"
        )
    };
    match kind {
        LeftoverKind::Commands => "SELECT id, name, project, sent_by FROM commands
            WHERE due_at IS NOT NULL AND sent_by || '' IN (SELECT id FROM family)".into(),
        LeftoverKind::Batches => "SELECT id, name, project, sent_by FROM batches CROSS JOIN batch_requests
            WHERE finished_at IS NULL AND state <> 'cancelled' AND batch = key
                AND sent_by IN (SELECT id FROM family)".into(),
        LeftoverKind::Keys => format!(
            "{} AND t.revoked_at IS NULL UNION ALL {} AND t.revoked_at IS NULL AND {unexpired}
                AND t.id NOT IN (SELECT id FROM family)",
            made("api_keys", "t.name"),
            changed("api_keys", "t.name"),
        ),
        LeftoverKind::Agents => format!(
            "{} AND t.revoked_at IS NULL UNION ALL SELECT t.id, t.name, t.project, actor
             FROM changes CROSS JOIN agents t WHERE action = 'enrollment_token.created'
                AND t.enrollment = target AND t.revoked_at IS NULL",
            changed("agents", "t.name")
        ),
        LeftoverKind::EnrollmentTokens => format!(
            "{} AND t.revoked_at IS NULL AND {unexpired} AND COALESCE(t.uses < t.max_uses, TRUE)",
            changed("enrollment_tokens", "t.name")
        ),
        LeftoverKind::Webhooks => {
            format!("{} AND t.deleted_at IS NULL", changed("webhooks", "t.description"))
        }
        LeftoverKind::Invitations => {
            format!("{} AND t.project IS NOT NULL", made("links", "t.email"))
        }
        LeftoverKind::People => format!(
            "SELECT t.id, t.email, changes.project, actor FROM changes CROSS JOIN users t
             WHERE action IN ('invitation.created', 'member.updated', 'user.updated', 'user.reset_link_created')
                AND t.id = CASE WHEN action <> 'invitation.created' THEN target
                    ELSE (SELECT id FROM users WHERE email = {} ->> 'email') END
                AND (t.hub_owner = 1 OR (SELECT 1 FROM members m WHERE m.account = t.id
                    AND COALESCE(m.project = changes.project, TRUE) LIMIT 1) IS NOT NULL)",
            if is_postgres { "CAST(detail AS JSON)" } else { "detail" }
        ),
    }
}

impl Db {
    /// `key` is an id.
    pub(crate) async fn leftovers(&self, key: &str, kind: LeftoverKind) -> Result<LeftoverGroup> {
        let mut count = 0;
        let read = |row: &mut Row| {
            count = row.take()?;
            let (id, name, project_key) = (row.take()?, row.take()?, row.take()?);
            Ok(Leftover { id, name, project_key, by: row.take()?, project: row.take()? })
        };
        let items = sql(format!(
            "{WITH} ({}) SELECT first.*, (SELECT slug FROM projects WHERE key = first.project) FROM
                (SELECT COUNT(*) OVER (), id, MIN(name) AS name, MIN(project) AS project, MIN(source)
                FROM found GROUP BY id ORDER BY 3, 2 LIMIT ?) AS first",
            found(kind, self.is_postgres())
        ))
        .bind_all(values![key, Timestamp::now(), MOST_NAMED])
        .all(self, read)
        .await?;
        Ok(LeftoverGroup { count, items })
    }
}
