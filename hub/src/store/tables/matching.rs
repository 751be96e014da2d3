//! Picking agents by a filter, and keeping any query within a caller's reach.

use crate::{
    base::{Cursor, Timestamp},
    model::{Agent, AgentFilter, AgentStatus, Key, Project, Reach, Term},
    store::sql::{Sql, sql},
};

pub(super) const TABLES: &str = "agents a LEFT JOIN presence p ON p.agent = a.key";
const FLAGGED: &str =
    "((a.bad_signature_at IS NOT NULL OR p.cloned_at IS NOT NULL) AND a.revoked_at IS NULL)";

const OFFLINE_SINCE: &str = "AND p.node IS NULL AND COALESCE(p.disconnected_at, a.created_at) <= ?
    AND (SELECT 1 FROM connections s WHERE s.agent = a.key AND s.send_only = 1
        AND (s.node IS NOT NULL OR s.disconnected_at > ?) LIMIT 1) IS NULL";
const OFFERS: &str =
    "AND (SELECT 1 FROM catalog_entries e WHERE e.catalog = p.catalog AND e.name = ?) IS NOT NULL";

/// [`Lifetime::status`] as a condition.
pub(super) fn has_status(query: Sql, status: AgentStatus) -> Sql {
    const LIVE: &str = "a.revoked_at IS NULL AND (a.expires_at IS NULL OR a.expires_at > ?)";
    let query = match status {
        AgentStatus::Revoked => return query.push("a.revoked_at IS NOT NULL"),
        AgentStatus::Expired => query.push("a.revoked_at IS NULL AND a.expires_at <= ?"),
        AgentStatus::Frozen => query.push("a.frozen_at IS NOT NULL AND").push(LIVE),
        AgentStatus::Active => query.push("a.frozen_at IS NULL AND").push(LIVE),
    };
    query.bind(Timestamp::now())
}

/// Not an `EXISTS`, which PostgreSQL may turn into a join that starts from the label.
fn matches(query: Sql, agent: &str, term: &Term) -> Sql {
    let query = query
        .push(&format!("AND (SELECT value FROM labels t WHERE t.agent = {agent} AND t.name = ?)"));
    // An agent without the label differs from every value, and is equal to none.
    let differs = term.negated == term.value.is_some();
    let query = query.push(if differs { "IS DISTINCT FROM ?" } else { "IS NOT DISTINCT FROM ?" });
    query.bind(&term.name).bind(term.value.as_ref())
}

/// The agent whose key is in the column `agent` must be in `reach`. A forgotten one is in nobody's.
pub(super) fn agent_in(query: Sql, agent: &str, reach: &Reach) -> Sql {
    let Some(selector) = &reach.selector else { return query };
    let query = selector.0.iter().fold(query, |query, term| matches(query, agent, term));
    query.push(&format!("AND (SELECT 1 FROM agents t WHERE t.key = {agent}) IS NOT NULL"))
}

/// The column `name` must match one of `patterns`, if there are any.
pub(super) fn name_in(query: Sql, name: &str, patterns: Option<&[String]>) -> Sql {
    let Some(patterns) = patterns else { return query };
    let query = patterns.iter().fold(query.push("AND (1 = 0"), |query, pattern| {
        let query = query.push("OR").push(name);
        match pattern.strip_suffix('*') {
            Some(start) => {
                query.push("BETWEEN ? AND ?").bind(start).bind(format!("{start}{}", char::MAX))
            }
            None => query.push("= ?").bind(pattern),
        }
    });
    query.push(")")
}

/// The command `c` must be in `reach`.
pub(super) fn command_in(query: Sql, reach: &Reach) -> Sql {
    name_in(agent_in(query, "c.agent", reach), "c.name", reach.commands.as_deref())
}

fn narrowed(mut query: Sql, filter: &AgentFilter) -> Sql {
    let terms = filter.selector.iter().flat_map(|selector| &selector.0);
    query = terms.fold(query, |query, term| matches(query, "a.key", term));
    if let Some(since) = filter.offline_since {
        query = query.push(OFFLINE_SINCE).bind(since).bind(since);
    }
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
        let pattern =
            literal.strip_suffix('*').map_or(format!("%{literal}%"), |it| format!("{it}%"));
        query = query.push("AND (lower(a.name) LIKE ? ESCAPE '!' OR a.id = ?");
        query = query.push("OR a.key = (SELECT agent FROM credentials WHERE id = ?))");
        query = query.bind(pattern).bind(text).bind(text);
    }
    query
        .filter(OFFERS, filter.command.as_ref())
        .filter("AND a.enrollment = ?", filter.enrollment_token.as_ref())
        .filter("AND a.created_at <= ?", filter.created_by)
}

/// A query for some columns of the agents `a` that pass a filter, and of their presence `p`.
pub(super) struct Matching {
    query: Sql,
    /// The agent's key, in the table that the query starts from.
    key: &'static str,
}

impl Matching {
    pub(super) fn new(columns: &str, project: Key<Project>, filter: &AgentFilter) -> Self {
        // Starting from an index spares a pass over all agents when few match.
        let mut terms = filter.selector.iter().flat_map(|selector| &selector.0);
        let label = terms.find(|term| !term.negated && term.value.is_some());
        let from = |index: &str, conditions: &str| {
            sql(format!(
                "SELECT {columns} FROM {index} i CROSS JOIN {TABLES} WHERE {conditions} AND"
            ))
        };
        let (query, key) = match (label, filter.online) {
            (Some(term), _) => {
                let query = from("labels", "a.key = i.agent AND i.name = ? AND i.value = ?");
                (query.bind(&term.name).bind(term.value.as_ref()), "i.agent")
            }
            (None, Some(online)) if filter.enrollment_token.is_none() => {
                let query = from("roster", "a.key = i.agent AND i.project = ? AND i.online = ?");
                (query.bind(project).bind(online), "i.agent")
            }
            _ => (sql(format!("SELECT {columns} FROM {TABLES} WHERE")), "a.key"),
        };
        Self { query: narrowed(query.push("a.project = ?").bind(project), filter), key }
    }

    pub(super) fn and(self, condition: &str) -> Self {
        Self { query: self.query.push("AND").push(condition), ..self }
    }

    /// Oldest first, from the one that follows `after`.
    pub(super) fn page(self, after: Cursor, limit: i64) -> Sql {
        let Self { query, key } = self;
        query.push(&format!("AND {key} > ? ORDER BY {key} LIMIT ?")).bind(after).bind(limit)
    }

    pub(super) fn all(self) -> Sql {
        self.query
    }

    pub(super) fn among(self, agents: &[Key<Agent>]) -> Sql {
        self.query.push("AND").push(self.key).among(agents.iter().copied())
    }
}
