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
    sql("INSERT INTO activity (project, minute, measure, amount)")
        .rows(rows)
        .push("ON CONFLICT (project, minute, measure)")
}

impl Db {
    pub(crate) async fn activity(&self, project: Key<Project>, since: i64) -> Result<Vec<Reading>> {
        let read = |row: &mut Row| {
            Ok(Reading { project, minute: row.take()?, measure: row.take()?, amount: row.take()? })
        };
        sql("SELECT minute, measure, amount FROM activity WHERE project = ? AND minute >= ?")
            .bind_all(values![project, since])
            .all(self, read)
            .await
    }
}

impl Tx {
    /// Adds to the readings that are there.
    pub(crate) fn add_activity(&self, readings: Vec<Reading>) {
        let add = "DO UPDATE SET amount = activity.amount + excluded.amount";
        insert(readings).push(add).defer(self);
    }

    /// Leaves the readings that are there as they are.
    pub(crate) fn offer_activity(&self, readings: Vec<Reading>) {
        insert(readings).push("DO NOTHING").defer(self);
    }

    pub(crate) fn prune_activity(&self, before: i64) {
        sql("DELETE FROM activity WHERE minute < ?").bind(before).defer(self);
    }
}
