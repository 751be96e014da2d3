//! Agents and their labels.

use crate::{
    base::{Cursor, Error, Result, Timestamp},
    model::{
        Agent, AgentConnection, AgentFilter, AgentStatus, FleetCounts, Key, Lifetime,
        PendingRotation, Project, Term,
    },
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::{Json, values},
    },
};

const COLUMNS: &str = "SELECT a.key, a.id, a.name, a.labels, a.policy, a.public, a.enrollment,
    a.created_at, a.expires_at, a.frozen_at, a.revoked_at, a.rotation_asked_at, a.rotation_declined,
    a.bad_signature_at, p.cloned_at, p.node, p.credential, p.address, p.info, p.connected_at,
    p.disconnected_at, p.disconnect_reason FROM";
const TABLES: &str = "agents a LEFT JOIN presence p ON p.agent = a.key";
const FLAGGED: &str =
    "((a.bad_signature_at IS NOT NULL OR p.cloned_at IS NOT NULL) AND a.revoked_at IS NULL)";

fn select() -> Sql {
    sql(COLUMNS).push(TABLES)
}

fn agent(row: &mut Row) -> Result<Agent> {
    let (key, id, name) = (row.take()?, row.take()?, row.take()?);
    let (labels, policy, public) = (row.json()?, row.json()?, row.take()?);
    let (enrollment_token, created_at) = (row.take()?, row.take()?);
    let lifetime = lifetime(row)?;
    let (asked_at, reason): (Option<Timestamp>, Option<String>) = (row.take()?, row.take()?);
    let (bad_signature_at, cloned_at) = (row.take()?, row.take()?);
    let online = row.take::<Option<String>>()?.is_some();
    let connection = row.take::<Option<String>>()?.map(|credential| {
        Ok::<_, Error>(AgentConnection {
            credential,
            address: row.take()?,
            info: row.json()?,
            connected_at: row.take()?,
            disconnected_at: row.take()?,
            disconnect_reason: row.take()?,
        })
    });
    let (connection, now) = (connection.transpose()?, Timestamp::now());
    let state = if reason.is_some() { "declined" } else { "offered" };
    Ok(Agent {
        key,
        id,
        name,
        status: lifetime.status(now),
        online,
        labels,
        policy,
        public,
        enrollment_token,
        created_at,
        expires_at: lifetime.expires_at,
        frozen_at: lifetime.frozen_at,
        revoked_at: lifetime.revoked_at,
        last_seen_at: connection.as_ref().map(|last| last.disconnected_at.unwrap_or(now)),
        connection,
        rotation: asked_at.map(|_| PendingRotation { state, reason }),
        cloned_at,
        bad_signature_at,
    })
}

pub(super) fn lifetime(row: &mut Row) -> Result<Lifetime> {
    Ok(Lifetime { expires_at: row.take()?, frozen_at: row.take()?, revoked_at: row.take()? })
}

/// [`Lifetime::status`] as a condition.
fn has_status(query: Sql, status: AgentStatus) -> Sql {
    const LIVE: &str = "a.revoked_at IS NULL AND (a.expires_at IS NULL OR a.expires_at > ?)";
    let query = match status {
        AgentStatus::Revoked => return query.push("a.revoked_at IS NOT NULL"),
        AgentStatus::Expired => query.push("a.revoked_at IS NULL AND a.expires_at <= ?"),
        AgentStatus::Frozen => query.push("a.frozen_at IS NOT NULL AND").push(LIVE),
        AgentStatus::Active => query.push("a.frozen_at IS NULL AND").push(LIVE),
    };
    query.bind(Timestamp::now())
}

fn matches(query: Sql, term: &Term) -> Sql {
    query
        .push(if term.negated { "AND NOT EXISTS" } else { "AND EXISTS" })
        .push("(SELECT 1 FROM labels t WHERE t.agent = a.key AND t.name = ?")
        .bind(&term.name)
        .filter("AND t.value = ?", term.value.as_ref())
        .push(")")
}

fn narrowed(mut query: Sql, filter: &AgentFilter) -> Sql {
    query = filter.selector.iter().flat_map(|selector| &selector.0).fold(query, matches);
    if !filter.statuses.is_empty() {
        query = query.push("AND (1 = 0");
        query = filter.statuses.iter().fold(query, |query, it| has_status(query.push("OR"), *it));
        query = query.push(")");
    }
    for (wanted, condition) in [(filter.online, "p.node IS NOT NULL"), (filter.flagged, FLAGGED)] {
        if let Some(wanted) = wanted {
            query = query.push(if wanted { "AND" } else { "AND NOT" }).push(condition);
        }
    }
    if let Some(text) = &filter.search {
        let literal =
            text.to_ascii_lowercase().replace('!', "!!").replace('%', "!%").replace('_', "!_");
        query = query.push("AND (lower(a.name) LIKE ? ESCAPE '!' OR a.id = ?)");
        query = query.bind(format!("%{literal}%")).bind(text);
    }
    query
        .filter("AND a.enrollment = ?", filter.enrollment_token.as_ref())
        .filter("AND a.created_at <= ?", filter.created_by)
}

impl Db {
    pub(crate) async fn agent_by_id(
        &mut self,
        project: Option<Key<Project>>,
        id: &str,
    ) -> Result<Option<Agent>> {
        let query = select().push("WHERE a.id = ?").bind(id).filter("AND a.project = ?", project);
        query.optional(self, agent).await
    }

    pub(crate) async fn agent_by_credential(
        &mut self,
        project: Key<Project>,
        id: &str,
    ) -> Result<Option<Agent>> {
        select()
            .push("WHERE a.project = ? AND a.key = (SELECT agent FROM credentials WHERE id = ?)")
            .bind_all(values![project, id])
            .optional(self, agent)
            .await
    }

    /// The one that is not revoked, or else the newest.
    pub(crate) async fn agent_by_name(
        &mut self,
        project: Key<Project>,
        name: &str,
    ) -> Result<Option<Agent>> {
        select()
            .push("WHERE a.project = ? AND a.name = ?")
            .push("ORDER BY a.revoked_at IS NULL DESC, a.key DESC LIMIT 1")
            .bind_all(values![project, name])
            .optional(self, agent)
            .await
    }

    pub(crate) async fn agents_by_key(&mut self, keys: Vec<Key<Agent>>) -> Result<Vec<Agent>> {
        select().push("WHERE a.key").among(keys).push("ORDER BY a.key").all(self, agent).await
    }

    /// Oldest first, from the one that follows `after`.
    pub(crate) async fn agents(
        &mut self,
        project: Key<Project>,
        filter: &AgentFilter,
        after: Cursor,
        limit: i64,
    ) -> Result<Vec<Agent>> {
        // Starting from one label's index spares a pass over all agents when few have it.
        let mut terms = filter.selector.iter().flat_map(|selector| &selector.0);
        let (query, key) = match terms.find(|term| !term.negated && term.value.is_some()) {
            Some(term) => {
                let query = sql(COLUMNS).push("labels l CROSS JOIN").push(TABLES);
                let query = query.push("WHERE a.key = l.agent AND l.name = ? AND l.value = ? AND");
                (query.bind(&term.name).bind(term.value.as_ref()), "l.agent")
            }
            None => (select().push("WHERE"), "a.key"),
        };
        let query = query.push(&format!("a.project = ? AND {key} > ?")).bind(project).bind(after);
        narrowed(query, filter)
            .push(&format!("ORDER BY {key} LIMIT ?"))
            .bind(limit)
            .all(self, agent)
            .await
    }

    pub(crate) async fn fleet_counts(&mut self, project: Key<Project>) -> Result<FleetCounts> {
        let mut query = sql("SELECT COUNT(*), COUNT(p.node)");
        for status in [AgentStatus::Frozen, AgentStatus::Revoked, AgentStatus::Expired] {
            query = has_status(query.push(", COUNT(*) FILTER (WHERE"), status).push(")");
        }
        let query = query.push(&format!(", COUNT(*) FILTER (WHERE {FLAGGED}) FROM {TABLES}"));
        let counts = query.push("WHERE a.project = ?").bind(project).optional(self, |row| {
            Ok(FleetCounts {
                agents: row.take()?,
                online: row.take()?,
                frozen: row.take()?,
                revoked: row.take()?,
                expired: row.take()?,
                flagged: row.take()?,
            })
        });
        counts.await?.ok_or_else(|| Error::unavailable("a count is missing"))
    }
}

impl Tx {
    /// Gives `agent` its key.
    pub(crate) async fn add_agent(
        &mut self,
        project: Key<Project>,
        agent: &mut Agent,
        enrollment_retry: Option<Vec<u8>>,
    ) -> Result<()> {
        agent.key = Key::new(self.next_key("agents").await?);
        sql("INSERT INTO agents (key, id, project, name, labels, policy, public, created_at,
                expires_at, enrollment, enrollment_retry) VALUES")
        .list([values![
            agent.key,
            &agent.id,
            project,
            &agent.name,
            Json(&agent.labels),
            agent.policy.if_set().map(Json),
            agent.public,
            agent.created_at,
            agent.expires_at,
            agent.enrollment_token.as_ref(),
            enrollment_retry,
        ]])
        .run(self)
        .await?;
        self.index_labels(agent).await
    }

    pub(crate) async fn update_agent(&mut self, agent: &Agent) -> Result<()> {
        sql("UPDATE agents SET name = ?, labels = ?, policy = ?, public = ?, expires_at = ? WHERE key = ?")
            .bind_all(values![&agent.name, Json(&agent.labels), agent.policy.if_set().map(Json)])
            .bind_all(values![agent.public, agent.expires_at, agent.key])
            .run(self)
            .await?;
        sql("DELETE FROM labels WHERE agent = ?").bind(agent.key).run(self).await?;
        self.index_labels(agent).await
    }

    async fn index_labels(&mut self, agent: &Agent) -> Result<()> {
        let rows = agent.labels.iter().map(|(name, value)| values![name, value, agent.key]);
        sql("INSERT INTO labels (name, value, agent) VALUES").list(rows).run(self).await.map(drop)
    }

    pub(crate) async fn set_frozen(&mut self, keys: &[Key<Agent>], frozen: bool) -> Result<()> {
        let update =
            sql("UPDATE agents SET frozen_at = ? WHERE key").bind(frozen.then(Timestamp::now));
        update.among(keys.iter().copied()).run(self).await.map(drop)
    }

    pub(crate) async fn set_revoked(&mut self, keys: &[Key<Agent>]) -> Result<()> {
        let update = sql("UPDATE agents SET revoked_at = ?, rotation_asked_at = NULL WHERE key");
        update.bind(Timestamp::now()).among(keys.iter().copied()).run(self).await.map(drop)
    }

    pub(crate) async fn set_rotation(
        &mut self,
        agent: Key<Agent>,
        asked_at: Timestamp,
        declined: Option<&str>,
    ) -> Result<()> {
        sql("UPDATE agents SET rotation_asked_at = ?, rotation_declined = ? WHERE key = ?")
            .bind_all(values![asked_at, declined, agent])
            .run(self)
            .await
            .map(drop)
    }

    pub(crate) async fn flag_bad_signatures(&mut self, ids: Vec<String>) -> Result<()> {
        let flag = sql("UPDATE agents SET bad_signature_at = ? WHERE id").bind(Timestamp::now());
        flag.among(ids).run(self).await.map(drop)
    }

    /// Forgets all that was asked or suspected of the credential that has just been replaced.
    pub(crate) async fn clear_suspicions(&mut self, agent: Key<Agent>) -> Result<()> {
        sql("UPDATE agents SET rotation_asked_at = NULL, rotation_declined = NULL,
                bad_signature_at = NULL, enrollment_retry = NULL WHERE key = ?")
        .bind(agent)
        .run(self)
        .await?;
        let clear = sql("UPDATE presence SET cloned_at = NULL, displaced = ? WHERE agent = ?");
        clear.bind(Vec::new()).bind(agent).run(self).await.map(drop)
    }
}
