//! Webhooks, and which node is sending for each.

use std::collections::BTreeSet;

use crate::{
    base::{Result, Timestamp, Window},
    model::{Agent, Key, Project, WatchedAgent, Webhook, WebhookHealth, WebhookStatus},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

const SELECT: &str = "SELECT w.key, w.id, w.project, p.slug, w.url, w.description, w.types,
    w.event_names, w.secret, w.previous_until, w.created_at, w.event_cursor, w.pending,
    w.pending_bytes, w.dropped, w.last_success_at, w.last_error, w.failures, w.paused
    FROM webhooks w JOIN projects p ON p.key = w.project WHERE w.deleted_at IS NULL";

/// Takes the time, then whether other nodes share the database. Without any, a sender's name is
/// left from before a restart.
const READY: &str = "w.paused = 0 AND (w.resume_at <= ? OR w.sender IS NOT NULL
    AND (? = 0 OR w.sender NOT IN (SELECT id FROM nodes)))";

fn webhook(row: &mut Row) -> Result<Webhook> {
    let mut webhook = Webhook {
        key: row.take()?,
        id: row.take()?,
        project: row.take()?,
        slug: row.take()?,
        url: row.take()?,
        description: row.take()?,
        types: row.json()?,
        event_names: row.json()?,
        sealed: row.take()?,
        previous_until: row.take()?,
        created_at: row.take()?,
        event_cursor: row.take()?,
        pending: row.take()?,
        pending_bytes: row.take()?,
        dropped: row.take()?,
        last_success_at: row.take()?,
        last_error: row.take()?,
        failures: row.take()?,
        status: WebhookStatus::Active,
    };
    if row.take()? {
        webhook.status = WebhookStatus::Paused;
    } else if webhook.failures > 0 {
        webhook.status = WebhookStatus::Failing;
    }
    Ok(webhook)
}

/// The `+ 0` keeps the planner from going through all of a project's agents.
const WATCHED: &str = "SELECT a.key, a.project, a.id, a.name, p.address, p.disconnect_reason
    FROM agents a LEFT JOIN presence p ON p.agent = a.key
    WHERE a.project + 0 IN (SELECT project FROM webhooks WHERE deleted_at IS NULL)";

fn watched_agent(row: &mut Row) -> Result<WatchedAgent> {
    Ok(WatchedAgent {
        key: row.take()?,
        project: row.take()?,
        id: row.take()?,
        name: row.take()?,
        address: row.take()?,
        disconnect_reason: row.take()?,
    })
}

impl Db {
    pub(crate) async fn webhook(&self, id: &str) -> Result<Option<Webhook>> {
        sql(SELECT).push("AND w.id = ?").bind(id).optional(self, webhook).await
    }

    pub(crate) async fn webhooks(
        &self,
        project: Key<Project>,
        window: Window,
    ) -> Result<Vec<Webhook>> {
        sql(SELECT)
            .push("AND w.project = ? AND w.key > ? ORDER BY w.key LIMIT ?")
            .bind_all(values![project, window.above(), window.fetch()])
            .all(self, webhook)
            .await
    }

    /// Those of the agents that are in a project with a webhook.
    pub(crate) async fn watched_by_key(&self, agents: &[Key<Agent>]) -> Result<Vec<WatchedAgent>> {
        sql(WATCHED).push("AND a.key").among(agents.iter().copied()).all(self, watched_agent).await
    }

    pub(crate) async fn watched_by_id(&self, agents: Vec<&str>) -> Result<Vec<WatchedAgent>> {
        sql(WATCHED).push("AND a.id").among(agents).all(self, watched_agent).await
    }

    pub(crate) async fn webhooks_for_events(&self) -> Result<Vec<Webhook>> {
        sql(SELECT).push("AND w.event_names <> '[]'").all(self, webhook).await
    }

    /// The ids of those that a round could start for, the longest left alone first.
    pub(crate) async fn due_webhooks(&self, now: Timestamp, limit: i64) -> Result<Vec<String>> {
        sql(format!(
            "SELECT w.id FROM webhooks w WHERE w.deleted_at IS NULL AND w.pending > 0 AND {READY}
             AND EXISTS (SELECT 1 FROM deliveries d WHERE d.webhook = w.key AND d.due_at <= ?)
             ORDER BY w.resume_at LIMIT ?"
        ))
        .bind_all(values![now, self.is_postgres(), now, limit])
        .all(self, Row::take)
        .await
    }

    /// How many agents or commands one transaction of a long job should change. Each change may
    /// queue a message for every webhook of its project.
    pub(crate) async fn step_size(&self) -> Result<usize> {
        let most = sql("SELECT COALESCE(MAX(webhooks), 0) FROM (SELECT COUNT(*) AS webhooks
            FROM webhooks WHERE deleted_at IS NULL GROUP BY project) AS projects");
        Ok((128 / (1 + most.scalar::<i64>(self).await? as usize / 2)).max(16))
    }

    pub(crate) async fn count_pending_deliveries(&self) -> Result<i64> {
        sql("SELECT CAST(COALESCE(SUM(pending), 0) AS BIGINT) FROM webhooks WHERE deleted_at IS NULL")
            .scalar(self)
            .await
    }

    /// Every key, with whether that webhook is deleted.
    pub(crate) async fn webhook_keys(&self) -> Result<Vec<(Key<Webhook>, bool)>> {
        let read = |row: &mut Row| Ok((row.take()?, row.take::<Option<i64>>()?.is_some()));
        sql("SELECT key, deleted_at FROM webhooks").all(self, read).await
    }
}

impl Tx {
    /// The patterns of all the message types that any webhook of the hub wants.
    pub(crate) async fn wanted_messages(&self) -> Result<Vec<String>> {
        if let Some(wanted) = self.known.lock().wanted_messages.clone() {
            return Ok(wanted);
        }
        let lists = sql("SELECT DISTINCT types FROM webhooks WHERE deleted_at IS NULL");
        let wanted = lists.all(self, Row::json::<Vec<String>>).await?.concat();
        Ok(self.known.lock().wanted_messages.insert(wanted).clone())
    }

    /// Every webhook of these projects. The room in their queues stays as it is read.
    pub(crate) async fn webhooks_of(
        &self,
        projects: BTreeSet<Key<Project>>,
    ) -> Result<Vec<Webhook>> {
        self.enter_sequence();
        sql(SELECT).push("AND w.project").among(projects).all(self, webhook).await
    }

    /// As [`webhooks_of`](Self::webhooks_of) the projects that `agents` are in.
    pub(crate) async fn webhooks_watching(&self, agents: &[Key<Agent>]) -> Result<Vec<Webhook>> {
        self.enter_sequence();
        let query = sql(SELECT).push("AND w.project IN (SELECT project FROM agents WHERE key");
        query.among(agents.iter().copied()).push(")").all(self, webhook).await
    }

    /// The rest is set by [`update_webhook`](Self::update_webhook).
    pub(crate) async fn add_webhook(&self, id: &str, project: Key<Project>) -> Result<()> {
        let key = self.next_key("webhooks").await?;
        sql("INSERT INTO webhooks (key, id, project, created_at, secret, url, description, types,
                event_names, paused, event_cursor, pending, pending_bytes, dropped, failures, resume_at)
             VALUES (?, ?, ?, ?, ?, '', '', '[]', '[]', 0, 0, 0, 0, 0, 0, 0)")
        .bind_all(values![key, id, project, Timestamp::now(), Vec::new()])
        .defer(self);
        Ok(())
    }

    /// Saves what an operator can set.
    pub(crate) fn update_webhook(&self, webhook: &Webhook) {
        self.known.lock().wanted_messages = None;
        sql("UPDATE webhooks SET url = ?, description = ?, types = ?, event_names = ?, paused = ?,
                secret = ?, previous_until = ?, event_cursor = ? WHERE key = ?")
        .bind_all(values![
            &webhook.url,
            &webhook.description,
            Json(&webhook.types),
            Json(&webhook.event_names),
            webhook.status == WebhookStatus::Paused,
            &webhook.sealed[..],
            webhook.previous_until,
            webhook.event_cursor,
            webhook.key,
        ])
        .defer(self);
    }

    pub(crate) fn delete_webhook(&self, key: Key<Webhook>) {
        let delete = sql("UPDATE webhooks SET deleted_at = ?, url = '' WHERE key = ?");
        delete.bind_all(values![Timestamp::now(), key]).defer(self);
    }

    /// Removes a deleted webhook's row, unless it still has deliveries.
    pub(crate) fn forget_webhook(&self, key: Key<Webhook>) {
        sql("DELETE FROM webhooks WHERE key = ? AND deleted_at IS NOT NULL
             AND NOT EXISTS (SELECT 1 FROM deliveries WHERE webhook = ?)")
        .bind_all(values![key, key])
        .defer(self);
    }

    /// Cuts short the pause after failures.
    pub(crate) fn wake_webhook(&self, key: Key<Webhook>) {
        let wake = sql("UPDATE webhooks SET resume_at = 0 WHERE key = ? AND sender IS NULL");
        wake.bind(key).defer(self);
    }

    pub(crate) fn move_event_cursor(&self, key: Key<Webhook>, cursor: i64) {
        let update = sql("UPDATE webhooks SET event_cursor = ? WHERE key = ?");
        update.bind_all(values![cursor, key]).defer(self);
    }

    /// Makes this node the webhook's only sender, up to `until`. False if another was quicker.
    pub(crate) async fn begin_round(&self, id: &str, until: Timestamp) -> Result<bool> {
        sql(format!(
            "UPDATE webhooks AS w SET sender = ?, resume_at = ? WHERE w.id = ? AND {READY}"
        ))
        .bind_all(values![self.node(), until, id, Timestamp::now(), self.is_postgres()])
        .run(self)
        .await
        .map(|changed| changed > 0)
    }

    pub(crate) fn end_round(&self, id: &str, health: WebhookHealth) {
        let WebhookHealth { failures, resume_at, success_at, error } = health;
        sql("UPDATE webhooks SET sender = NULL, failures = ?, resume_at = ?, last_error = ?,
                last_success_at = COALESCE(?, last_success_at) WHERE id = ? AND sender = ?")
        .bind_all(values![failures, resume_at, error, success_at, id, self.node()])
        .defer(self);
    }
}
