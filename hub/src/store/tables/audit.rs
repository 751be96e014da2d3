//! The audit log.

use std::ops::{Range, RangeInclusive};

use super::periods::during;
use crate::{
    base::{Result, Timestamp, Window},
    model::{AuditRow, AuditSearch, Key, NamedAuditRow, Period, Project, audit::ChainStart},
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::values,
    },
};

const COLUMNS: &str = "a.key, a.time, a.project, a.actor, a.address, a.action, a.target, a.detail";

/// How many keys make a block of the index `audit_by_block`.
const BLOCK: i64 = 8192;

fn audit_row(row: &mut Row) -> Result<AuditRow> {
    Ok(AuditRow {
        key: row.take()?,
        time: row.take()?,
        project: row.take()?,
        actor: row.take()?,
        address: row.take()?,
        action: row.take()?,
        target: row.take()?,
        detail: row.take()?,
    })
}

/// Not [`Sql::among`], of which a statement can have only one.
fn one_of(query: Sql, column: &str, ids: Option<&[String]>) -> Sql {
    let Some(ids) = ids else { return query };
    let marks = vec!["?"; ids.len()].join(", ");
    ids.iter().fold(query.push(&format!("AND {column} IN ({marks})")), Sql::bind)
}

impl Db {
    /// Newest first.
    pub(crate) async fn audit_entries(
        &self,
        search: &AuditSearch<'_>,
        window: Window,
    ) -> Result<Vec<NamedAuditRow>> {
        let AuditSearch { project, action, period, .. } = *search;
        let keys = self.audit_keys_within(period).await?;
        let start = action.and_then(|action| action.strip_suffix('*'));
        let query = sql(format!(
            "SELECT {COLUMNS}, (SELECT slug FROM projects WHERE key = a.project), COALESCE(
                (SELECT name FROM api_keys WHERE id = a.actor),
                (SELECT email FROM users WHERE id = a.actor),
                (SELECT name FROM enrollment_tokens WHERE id = a.actor),
                (SELECT name FROM agents WHERE id = a.actor))
             FROM audit a WHERE a.key >= ? AND a.key < ?"
        ))
        .bind_all(values![keys.start, keys.end.min(window.below().0)])
        .filter("AND a.project = ?", project);
        let query = one_of(during(query, "a.time", period), "a.actor", search.actors.as_deref());
        one_of(query, "a.target", search.targets.as_deref())
            .filter("AND a.action = ?", action.filter(|_| start.is_none()))
            .filter("AND a.action >= ?", start)
            // Actions are lower-case ASCII, all of which sorts before a tilde.
            .filter("AND a.action < ?", start.map(|start| format!("{start}~")))
            .push("ORDER BY a.key DESC LIMIT ?")
            .bind(window.fetch())
            .all(self, |row| {
                Ok(NamedAuditRow {
                    row: audit_row(row)?,
                    slug: row.take()?,
                    actor_name: row.take()?,
                })
            })
            .await
    }

    /// Keys that take in every entry of that period. It costs two index lookups for each block.
    async fn audit_keys_within(&self, Period { since, until }: Period) -> Result<Range<i64>> {
        if since.is_none() && until.is_none() {
            return Ok(i64::MIN..i64::MAX);
        }
        let blocks = sql(format!(
            "WITH RECURSIVE blocks (number) AS (
                SELECT (SELECT MIN(key) FROM audit WHERE key > 0) / {BLOCK}
                UNION ALL
                SELECT (SELECT MIN(key) FROM audit WHERE key >= (number + 1) * {BLOCK}) / {BLOCK}
                FROM blocks WHERE number IS NOT NULL)
             SELECT COALESCE(MIN(number), 0) * {BLOCK}, COALESCE(MAX(number) + 1, 0) * {BLOCK}
             FROM blocks WHERE (SELECT time FROM audit WHERE key / {BLOCK} = number AND time >= ?
                ORDER BY time LIMIT 1) < ?"
        ));
        let period = values![since.unwrap_or_default(), until.map_or(i64::MAX, Timestamp::unix_ms)];
        let keys = blocks.bind_all(period).optional(self, |row| Ok(row.take()?..row.take()?));
        keys.await.map(Option::unwrap_or_default)
    }

    /// Whether an entry of `project`, or of any, has one of `ids` as its target or its actor.
    pub(crate) async fn audit_mentions(
        &self,
        project: Option<Key<Project>>,
        ids: &[String],
    ) -> Result<bool> {
        // Targets first, since they have an index.
        for column in ["target", "actor"] {
            let query =
                sql("SELECT key FROM audit WHERE 1 = 1").filter("AND project + 0 = ?", project);
            let query = one_of(query, column, Some(ids)).push("LIMIT 1");
            if query.optional(self, Row::take::<i64>).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Rows with their MACs, oldest first.
    pub(crate) async fn audit_chain(
        &self,
        after: i64,
        limit: i64,
    ) -> Result<Vec<(AuditRow, Vec<u8>)>> {
        sql(format!("SELECT {COLUMNS}, a.link FROM audit a WHERE a.key > ? ORDER BY a.key LIMIT ?"))
            .bind_all(values![after, limit])
            .all(self, |row| Ok((audit_row(row)?, row.take()?)))
            .await
    }

    /// Where the chain starts if it has been pruned, and the oldest row's key at the same moment.
    pub(crate) async fn audit_start(&self) -> Result<(Option<ChainStart>, Option<i64>)> {
        let both = sql("SELECT a.oldest, s.key, s.time, s.link, s.noted_at, s.mac
            FROM (SELECT MIN(key) AS oldest FROM audit) AS a LEFT JOIN audit_start s ON TRUE
            ORDER BY s.key DESC LIMIT 1");
        let read = |row: &mut Row| {
            let oldest = row.take()?;
            let Some(number) = row.take()? else { return Ok((None, oldest)) };
            let (time, link, noted_at, mac) = (row.take()?, row.take()?, row.take()?, row.take()?);
            Ok((Some(ChainStart { number, time, link, noted_at, mac }), oldest))
        };
        both.optional(self, read).await.map(Option::unwrap_or_default)
    }

    /// The time of the first entry after the key `after` that is not later than `latest`.
    pub(crate) async fn next_audit_time(
        &self,
        after: i64,
        latest: Timestamp,
    ) -> Result<Option<Timestamp>> {
        sql("SELECT time FROM audit WHERE key > ? AND time <= ? ORDER BY key LIMIT 1")
            .bind_all(values![after, latest])
            .optional(self, Row::take)
            .await
    }
}

impl Tx {
    pub(crate) fn delete_audit(&self, keys: RangeInclusive<i64>) {
        sql("DELETE FROM audit WHERE key BETWEEN ? AND ?")
            .bind_all(values![*keys.start(), *keys.end()])
            .defer(self);
    }

    pub(crate) fn set_audit_start(&self, start: ChainStart) {
        let ChainStart { number, time, link, noted_at, mac } = start;
        sql("DELETE FROM audit_start").defer(self);
        sql("INSERT INTO audit_start (key, time, link, noted_at, mac) VALUES (?, ?, ?, ?, ?)")
            .bind_all(values![number, time, link, noted_at, mac])
            .defer(self);
    }

    /// The newest row's key and MAC, or 0 and nothing.
    pub(crate) async fn audit_head(&self) -> Result<(i64, Vec<u8>)> {
        if let Some(head) = self.known.lock().audit_head.clone() {
            return Ok(head);
        }
        self.enter_sequence();
        let newest = sql("SELECT key, link FROM audit ORDER BY key DESC LIMIT 1");
        let head = newest.optional(self, |row| Ok((row.take()?, row.take()?))).await?;
        Ok(self.known.lock().audit_head.insert(head.unwrap_or_default()).clone())
    }

    /// `rows` follow the head, each with its MAC.
    pub(crate) fn append_audit(&self, rows: Vec<(AuditRow, Vec<u8>)>) {
        self.known.lock().audit_head = rows.last().map(|(row, mac)| (row.key, mac.clone()));
        let rows = rows.into_iter().map(|(row, mac)| {
            let AuditRow { key, time, project, actor, address, action, target, detail } = row;
            values![key, time, project, actor, address, action, target, detail, mac]
        });
        sql("INSERT INTO audit (key, time, project, actor, address, action, target, detail, link)")
            .rows(rows)
            .defer(self);
    }
}
