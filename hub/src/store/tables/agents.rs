//! Agents and their labels.

use std::collections::{HashMap, HashSet};

use super::matching::{Matching, TABLES};
use crate::{
    base::{Cursor, Error, Result, Timestamp},
    model::{
        Agent, AgentConnection, AgentFilter, Key, Lifetime, MalformedFrame, PendingRotation,
        Project,
    },
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        together,
        value::{Json, values},
    },
};

const COLUMNS: &str = "a.key, a.id, a.name, a.labels, a.policy, a.public, a.enrollment,
    a.ephemeral_seconds, a.created_at, a.expires_at, a.frozen_at, a.revoked_at, a.rotation_asked_at, a.rotation_declined,
    a.bad_signature_at, p.cloned_at, a.malformed_at, a.malformed, p.node, p.credential, p.address,
    p.info, p.connected_at, p.disconnected_at, p.disconnect_reason";
/// The key of the agent that the text `column3` names in the project `column2`: by name, by id, or
/// by the prefix of one of its tokens. No name looks like the other two. A name that only revoked
/// agents had means the latest of them.
pub(super) const NAMED: &str = "COALESCE(
    (SELECT key FROM agents WHERE project = column2 AND name = column3
        ORDER BY revoked_at IS NULL DESC, key DESC LIMIT 1),
    (SELECT key FROM agents WHERE id = column3 AND project + 0 = column2),
    (SELECT agents.key FROM credentials JOIN agents ON agents.key = credentials.agent
        WHERE credentials.id = column3 AND project + 0 = column2))";

/// A project, and the text that names one of its agents.
pub(crate) type Named<'a> = (Key<Project>, &'a str);

/// A new agent with its project, and with what a retry of its enrolment is recognised by.
type Added<'a> = (Key<Project>, &'a Agent, Option<&'a [u8]>);

/// Appends the table that [`NAMED`] reads. Its `column1` is each one's place in `named`.
pub(super) fn from_named(query: Sql, named: &[Named<'_>]) -> Sql {
    let rows = (0_i64..).zip(named).map(|(place, (project, text))| values![place, *project, *text]);
    query.push("FROM (").rows(rows).push(") AS named")
}

/// Puts each of `rows`, which come with their place, into a list of `length`.
pub(super) fn in_place<T>(rows: Vec<(i64, T)>, length: usize) -> Vec<Option<T>> {
    let mut rows: HashMap<_, _> = rows.into_iter().collect();
    (0..length as i64).map(|place| rows.remove(&place)).collect()
}

fn select() -> Sql {
    sql(format!("SELECT {COLUMNS} FROM {TABLES}"))
}

fn agent(row: &mut Row) -> Result<Agent> {
    let (key, id, name) = (row.take()?, row.take()?, row.take()?);
    let (labels, policy, public) = (row.json()?, row.json()?, row.take()?);
    let (enrollment_token, ephemeral_seconds, created_at) = (row.take()?, row.take()?, row.take()?);
    let lifetime = lifetime(row)?;
    let (asked_at, reason): (Option<Timestamp>, Option<String>) = (row.take()?, row.take()?);
    let (bad_signature_at, cloned_at) = (row.take()?, row.take()?);
    let malformed = Option::zip(row.take()?, row.take()?);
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
        ephemeral_seconds,
        created_at,
        expires_at: lifetime.expires_at,
        frozen_at: lifetime.frozen_at,
        revoked_at: lifetime.revoked_at,
        last_seen_at: connection.as_ref().map(|last| last.disconnected_at.unwrap_or(now)),
        connection,
        rotation: asked_at.map(|_| PendingRotation { state, reason }),
        cloned_at,
        bad_signature_at,
        malformed_frame: malformed.map(|(at, reason)| MalformedFrame { at, reason }),
    })
}

pub(super) fn lifetime(row: &mut Row) -> Result<Lifetime> {
    Ok(Lifetime { expires_at: row.take()?, frozen_at: row.take()?, revoked_at: row.take()? })
}

impl Db {
    /// Of any project.
    pub(crate) async fn agent_by_id(&self, id: &str) -> Result<Option<Agent>> {
        select().push("WHERE a.id = ?").bind(id).optional(self, agent).await
    }

    /// In the order of `named`.
    pub(crate) async fn agents_named(&self, named: &[Named<'_>]) -> Result<Vec<Option<Agent>>> {
        let query = from_named(sql(format!("SELECT column1, {COLUMNS}")), named);
        let query = query.push(&format!("CROSS JOIN {TABLES} WHERE a.key = {NAMED}"));
        let rows = query.all(self, |row| Ok((row.take()?, agent(row)?))).await?;
        Ok(in_place(rows, named.len()))
    }

    pub(crate) async fn agents_by_key(&self, keys: Vec<Key<Agent>>) -> Result<Vec<Agent>> {
        select().push("WHERE a.key").among(keys).push("ORDER BY a.key").all(self, agent).await
    }

    /// Those of `agents` that pass `filter`.
    pub(crate) async fn agents_among(
        &self,
        project: Key<Project>,
        filter: &AgentFilter,
        agents: &[Key<Agent>],
    ) -> Result<Vec<Agent>> {
        let query = Matching::new(COLUMNS, project, filter).among(agents);
        query.push("ORDER BY a.key").all(self, agent).await
    }

    /// Oldest first, from the one that follows `after`.
    pub(crate) async fn agents(
        &self,
        project: Key<Project>,
        filter: &AgentFilter,
        after: Cursor,
        limit: i64,
    ) -> Result<Vec<Agent>> {
        Matching::new(COLUMNS, project, filter).page(after, limit).all(self, agent).await
    }
}

impl Tx {
    /// Those of `names` that agents hold who are not revoked. No other is taken before the commit.
    pub(crate) async fn names_in_use(
        &self,
        names: &[Named<'_>],
    ) -> Result<HashSet<(Key<Project>, String)>> {
        self.enter_sequence();
        let query = from_named(sql("SELECT project, name"), names).push(
            "CROSS JOIN agents WHERE project = column2 AND name = column3 AND revoked_at IS NULL",
        );
        let rows = query.all(self, |row| Ok((row.take()?, row.take()?))).await?;
        Ok(rows.into_iter().collect())
    }

    /// It and those after it stay free until the commit, and no agent has ever had them.
    pub(crate) async fn next_agent_key(&self) -> Result<Key<Agent>> {
        let (kept, forgotten) =
            together!(self; self.next_key("agents"), self.next_key("forgotten_agents"))?;
        Ok(Key::new(kept.max(forgotten)))
    }

    pub(crate) fn add_agents(&self, new: &[Added<'_>]) {
        let rows = new.iter().map(|&(project, agent, retry)| {
            values![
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
                retry,
                agent.ephemeral_seconds,
            ]
        });
        sql("INSERT INTO agents (key, id, project, name, labels, policy, public, created_at,
                expires_at, enrollment, enrollment_retry, ephemeral_seconds)")
        .rows(rows)
        .defer(self);
        self.index_labels(new.iter().map(|(_, agent, _)| *agent));
        let ephemeral = new.iter().filter(|(_, agent, _)| agent.ephemeral_seconds.is_some());
        self.begin_absences(ephemeral.map(|(_, agent, _)| agent.key));
    }

    pub(crate) fn update_agent(&self, agent: &Agent) {
        sql("UPDATE agents SET name = ?, labels = ?, policy = ?, public = ?, expires_at = ? WHERE key = ?")
            .bind_all(values![&agent.name, Json(&agent.labels), agent.policy.if_set().map(Json)])
            .bind_all(values![agent.public, agent.expires_at, agent.key])
            .defer(self);
        sql("DELETE FROM labels WHERE agent = ?").bind(agent.key).defer(self);
        self.index_labels([agent]);
    }

    fn index_labels<'a>(&self, agents: impl IntoIterator<Item = &'a Agent>) {
        let rows = agents.into_iter().flat_map(|agent| {
            agent.labels.iter().map(|(name, value)| values![name, value, agent.key])
        });
        sql("INSERT INTO labels (name, value, agent)").rows(rows).defer(self);
    }

    pub(crate) fn set_frozen(&self, keys: &[Key<Agent>], frozen: bool) {
        let update =
            sql("UPDATE agents SET frozen_at = ? WHERE key").bind(frozen.then(Timestamp::now));
        update.among(keys.iter().copied()).defer(self);
    }

    pub(crate) fn set_revoked(&self, keys: &[Key<Agent>]) {
        let update = sql("UPDATE agents SET revoked_at = ?, rotation_asked_at = NULL WHERE key");
        update.bind(Timestamp::now()).among(keys.iter().copied()).defer(self);
    }

    pub(crate) fn set_rotation(
        &self,
        agent: Key<Agent>,
        asked_at: Timestamp,
        declined: Option<&str>,
    ) {
        sql("UPDATE agents SET rotation_asked_at = ?, rotation_declined = ? WHERE key = ?")
            .bind_all(values![asked_at, declined, agent])
            .defer(self);
    }

    pub(crate) fn flag_bad_signatures(&self, ids: Vec<String>) {
        let flag = sql("UPDATE agents SET bad_signature_at = ? WHERE id").bind(Timestamp::now());
        flag.among(ids).defer(self);
    }

    /// Forgets all that was asked or suspected of the credential that has just been replaced.
    pub(crate) fn clear_suspicions(&self, agent: Key<Agent>) {
        sql("UPDATE agents SET rotation_asked_at = NULL, rotation_declined = NULL,
                bad_signature_at = NULL, enrollment_retry = NULL WHERE key = ?")
        .bind(agent)
        .defer(self);
        let clear = sql(
            "UPDATE presence SET cloned_at = NULL, shared_at = NULL, displaced = ? WHERE agent = ?",
        );
        clear.bind(Vec::new()).bind(agent).defer(self);
    }

    pub(crate) fn note_malformed_frames(&self, reasons: HashMap<Key<Agent>, &str>) {
        sql("UPDATE agents SET malformed_at = ?, malformed = column2 FROM (")
            .bind(Timestamp::now())
            .rows(reasons.into_iter().map(|(agent, reason)| values![agent, reason]))
            .push(") AS frames WHERE key = column1")
            .defer(self);
    }
}
