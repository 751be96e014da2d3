//! The audit log.

use super::{
    Db, Tx,
    sql::{sql, values},
};
use crate::{Timestamp, error::Result};

/// What a link of the chain covers.
#[derive(serde::Serialize)]
pub(crate) struct AuditRow {
    pub(crate) key: i64,
    pub(crate) time: Timestamp,
    pub(crate) project: Option<i64>,
    pub(crate) actor: String,
    pub(crate) address: Option<String>,
    pub(crate) action: String,
    pub(crate) target: Option<String>,
    pub(crate) detail: String,
}

impl Db {
    /// The newest row's key and link.
    pub(crate) async fn audit_head(&mut self) -> Result<Option<(i64, Vec<u8>)>> {
        sql("SELECT key, link FROM audit ORDER BY key DESC LIMIT 1")
            .optional(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }
}

impl Tx {
    pub(crate) async fn append_audit(&mut self, rows: Vec<(AuditRow, Vec<u8>)>) -> Result<()> {
        let rows = rows.into_iter().map(|(row, link)| {
            let AuditRow { key, time, project, actor, address, action, target, detail } = row;
            values![key, time, project, actor, address, action, target, detail, link]
        });
        sql("INSERT INTO audit (key, time, project, actor, address, action, target, detail, link) VALUES")
            .list(rows)
            .run(self)
            .await
            .map(drop)
    }
}
