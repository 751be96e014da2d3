//! Jobs that wait for any one agent, and the agents that could take them.

use super::{
    batches::{batch, select},
    matching::Matching,
};
use crate::{
    base::{Cursor, Result},
    model::{Agent, AgentFilter, AgentStatus, Batch, Key, Policy, Project, Selector},
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::values,
    },
};

/// The condition of the index `waiting_jobs`, word for word.
const WAITING: &str = "is_job = 1 AND state = 'running' AND (total = 0 OR held > 0)";
const FREE_SLOTS: &str = "p.slots - (SELECT COUNT(*) FROM (SELECT state FROM commands
    WHERE agent = a.key AND due_at IS NOT NULL ORDER BY key) AS backlog WHERE state <> 'held')";

/// The waiting jobs that the same agents may take.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Pool {
    pub(crate) project: Key<Project>,
    pub(crate) selector: String,
    pub(crate) name: String,
}

/// An agent of a pool that is online and has a free slot.
pub(crate) struct Worker {
    pub(crate) key: Key<Agent>,
    /// With its project's defaults.
    pub(crate) policy: Policy,
    pub(crate) slots: i64,
    pub(crate) free: i64,
}

fn workers_of(pool: &Pool) -> Result<Matching> {
    let filter = AgentFilter {
        selector: Some(pool.selector.parse::<Selector>()?),
        statuses: vec![AgentStatus::Active],
        online: Some(true),
        ..AgentFilter::default()
    };
    let defaults = "(SELECT policy FROM projects WHERE key = a.project)";
    let columns = format!("a.key, a.policy, {defaults}, p.slots, {FREE_SLOTS}");
    Ok(Matching::new(&columns, pool.project, &filter).and(&format!("{FREE_SLOTS} > 0")))
}

fn worker(row: &mut Row) -> Result<Worker> {
    let (key, own, defaults): (_, Policy, _) = (row.take()?, row.json()?, row.json()?);
    Ok(Worker { key, policy: own.over(defaults), slots: row.take()?, free: row.take()? })
}

fn jobs_of(query: Sql, pool: &Pool) -> Sql {
    let query = query.push("WHERE project = ? AND selector = ? AND name = ? AND").push(WAITING);
    query.bind_all(values![pool.project, &pool.selector, &pool.name])
}

impl Db {
    /// Each with its oldest job's place, from the oldest that follows `after`.
    pub(crate) async fn pools(&self, after: Cursor, most: usize) -> Result<Vec<(Pool, Cursor)>> {
        sql(format!(
            "SELECT project, selector, name, MIN(key) FROM batches WHERE {WAITING}
             GROUP BY project, selector, name HAVING MIN(key) > ? ORDER BY 4 LIMIT ?"
        ))
        .bind_all(values![after, most as i64])
        .all(self, |row| {
            let pool = Pool { project: row.take()?, selector: row.take()?, name: row.take()? };
            Ok((pool, Cursor(row.take()?)))
        })
        .await
    }

    /// Oldest first.
    pub(crate) async fn waiting_jobs(&self, pool: &Pool, most: usize) -> Result<Vec<Batch>> {
        jobs_of(select(), pool)
            .push("ORDER BY key LIMIT ?")
            .bind(most as i64)
            .all(self, batch)
            .await
    }

    pub(crate) async fn workers(
        &self,
        pool: &Pool,
        after: Cursor,
        most: usize,
    ) -> Result<Vec<Worker>> {
        workers_of(pool)?.page(after, most as i64).all(self, worker).await
    }

    /// Those of `agents` that are workers of `pool`.
    pub(crate) async fn workers_among(
        &self,
        pool: &Pool,
        agents: &[Key<Agent>],
    ) -> Result<Vec<Worker>> {
        workers_of(pool)?.among(agents).all(self, worker).await
    }
}

impl Tx {
    /// Queues the held command of each job for its new agent.
    pub(crate) fn move_jobs(&self, moves: &[(&Batch, Key<Agent>)]) {
        sql("UPDATE commands SET agent = column2, state = 'queued', instance = NULL,
                due_at = expires_at FROM (")
        .rows(moves.iter().map(|(job, agent)| values![&job.id, *agent]))
        .push(") AS moves WHERE key = (SELECT key FROM commands WHERE batch = column1)")
        .defer(self);
    }
}
