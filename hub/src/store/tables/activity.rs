//! Each project's counts by the minute.

use crate::{
    base::Result,
    model::{Key, Project, Reading},
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::values,
    },
};

fn insert(readings: Vec<Reading>) -> Sql {
    let rows = readings.into_iter().map(|it| values![it.project, it.minute, it.measure, it.amount]);
    sql("INSERT INTO activity (project, minute, measure, amount) VALUES")
        .list(rows)
        .push("ON CONFLICT (project, minute, measure)")
}

impl Db {
    pub(crate) async fn activity(
        &mut self,
        project: Key<Project>,
        since: i64,
    ) -> Result<Vec<Reading>> {
        let read = |row: &mut Row| {
            Ok(Reading { project, minute: row.take()?, measure: row.take()?, amount: row.take()? })
        };
        sql("SELECT minute, measure, amount FROM activity WHERE project = ? AND minute >= ?")
            .bind_all(values![project, since])
            .all(self, read)
            .await
    }

    /// The projects that have agents online, each with how many.
    pub(crate) async fn online_by_project(&mut self) -> Result<Vec<(Key<Project>, i64)>> {
        sql("SELECT a.project, COUNT(*) FROM presence p JOIN agents a ON a.key = p.agent
             WHERE p.node IS NOT NULL GROUP BY a.project")
        .all(self, |row| Ok((row.take()?, row.take()?)))
        .await
    }
}

impl Tx {
    /// Adds to the readings that are there.
    pub(crate) async fn add_activity(&mut self, readings: Vec<Reading>) -> Result<()> {
        let add = "DO UPDATE SET amount = activity.amount + excluded.amount";
        insert(readings).push(add).run(self).await.map(drop)
    }

    /// Leaves the readings that are there as they are.
    pub(crate) async fn offer_activity(&mut self, readings: Vec<Reading>) -> Result<()> {
        insert(readings).push("DO NOTHING").run(self).await.map(drop)
    }

    pub(crate) async fn prune_activity(&mut self, before: i64) -> Result<()> {
        sql("DELETE FROM activity WHERE minute < ?").bind(before).run(self).await.map(drop)
    }
}
