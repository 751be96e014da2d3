//! Finding a span of time in a table without an index over its times.
//!
//! Rows get their keys in nearly the order of their times, so halving finds where to look.

use std::ops::RangeInclusive;

use crate::{
    base::{Result, Timestamp, time::SKEW},
    model::Period,
    store::{
        Db,
        row::Row,
        sql::{Sql, sql},
    },
};

/// The column `time` must be in `period`.
pub(super) fn during(query: Sql, time: &str, period: Period) -> Sql {
    query
        .filter(&format!("AND {time} >= ?"), period.since)
        .filter(&format!("AND {time} < ?"), period.until)
}

impl Db {
    /// No row of `table` with a key outside these has its `time` in `period`.
    pub(super) async fn keys_during(
        &self,
        (table, time): (&str, &str),
        Period { since, until }: Period,
    ) -> Result<RangeInclusive<i64>> {
        let (mut first, mut last) = (0, i64::MAX);
        if let Some(since) = since {
            first = self.last_key_before((table, time), since - SKEW).await? + 1;
        }
        if let Some(end) = until.map(|until| until + SKEW).filter(|end| *end < Timestamp::now()) {
            last = self.last_key_before((table, time), end).await?;
        }
        Ok(first..=last)
    }

    /// The key of a row, or 0.
    async fn last_key_before(&self, (table, time): (&str, &str), before: Timestamp) -> Result<i64> {
        let last = sql(format!("SELECT COALESCE(MAX(key), 0) FROM {table}"));
        let (mut low, mut high): (i64, i64) = (0, last.scalar(self).await?);
        while low < high {
            let middle = low + (high - low) / 2;
            let next =
                sql(format!("SELECT key, {time} FROM {table} WHERE key > ? ORDER BY key LIMIT 1"));
            let read = |row: &mut Row| Ok((row.take()?, row.take::<Timestamp>()?));
            match next.bind(middle).optional(self, read).await? {
                Some((key, time)) if time < before => low = key,
                _ => high = middle,
            }
        }
        Ok(low)
    }
}
