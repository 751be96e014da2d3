//! Finding the agents that a send to many is for.

use super::{
    agents::{NAMED, Named, from_named, in_place},
    commands::OPEN,
    matching::{Matching, agent_in},
};
use crate::{
    base::{Cursor, Result},
    model::{AgentFilter, Batch, Key, Project, Reach, Target},
    store::{Db, row::Row, sql::sql, value::values},
};

fn columns() -> String {
    format!(
        "a.key, a.id, a.name, (SELECT COUNT(node) FROM presence WHERE agent = a.key),
         (SELECT COUNT(*) {OPEN})"
    )
}

fn target(row: &mut Row) -> Result<Target> {
    let (key, agent_id, agent_name) = (row.take()?, row.take()?, row.take()?);
    Ok(Target { key, agent_id, agent_name, online: row.take()?, open: row.take()? })
}

impl Db {
    /// Oldest first, from the one that follows `after`.
    pub(crate) async fn targets_matching(
        &self,
        project: Key<Project>,
        filter: &AgentFilter,
        after: Cursor,
        most: usize,
    ) -> Result<Vec<Target>> {
        Matching::new(&columns(), project, filter).page(after, most as i64).all(self, target).await
    }

    /// In the order of `named`.
    pub(crate) async fn targets_named(
        &self,
        named: &[Named<'_>],
        reach: &Reach,
    ) -> Result<Vec<Option<Target>>> {
        let query = from_named(sql(format!("SELECT column1, {}", columns())), named);
        let query = query.push("CROSS JOIN agents a WHERE a.key =").push(NAMED);
        let rows = agent_in(query, "a.key", reach)
            .all(self, |row| Ok((row.take()?, target(row)?)))
            .await?;
        Ok(in_place(rows, named.len()))
    }

    /// The agents whose command of `batch` has not succeeded and is not running, each with the
    /// place after that command.
    pub(crate) async fn targets_to_retry(
        &self,
        batch: &Batch,
        after: Cursor,
        most: usize,
    ) -> Result<Vec<(Cursor, Target)>> {
        sql(format!(
            "SELECT c.key, {} FROM commands c CROSS JOIN agents a WHERE c.batch = ? AND c.key > ?
                AND c.state NOT IN ('succeeded', 'sent') AND a.key = c.agent ORDER BY c.key LIMIT ?",
            columns()
        ))
        .bind_all(values![&batch.id, after, most as i64])
        .all(self, |row| Ok((Cursor(row.take()?), target(row)?)))
        .await
    }
}
