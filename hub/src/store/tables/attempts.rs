//! Counts of attempts that every node shares.

use std::collections::HashMap;

use crate::{
    base::{Result, Timestamp},
    model::{AttemptCount, Bucket},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

const MAX_ROWS: i64 = 100_000;
/// For each row that comes in, this many that have run out may go.
const PRUNED_FOR_EACH: i64 = 4;

impl Db {
    pub(crate) async fn attempts(
        &self,
        buckets: Vec<Bucket>,
    ) -> Result<HashMap<Bucket, AttemptCount>> {
        let read = |row: &mut Row| {
            Ok((Bucket(row.take()?), AttemptCount { used: row.take()?, resets_at: row.take()? }))
        };
        let query = sql("SELECT bucket, count, resets_at FROM attempts WHERE bucket");
        let rows = query.among(buckets.into_iter().map(|bucket| bucket.0)).all(self, read).await?;
        Ok(rows.into_iter().collect())
    }
}

impl Tx {
    /// `new` are the counts of buckets that have no row yet.
    pub(crate) fn set_attempts(
        &self,
        changed: Vec<(Bucket, AttemptCount)>,
        new: Vec<(Bucket, AttemptCount)>,
    ) {
        sql("UPDATE attempts SET count = column2, resets_at = column3 FROM (")
            .rows(changed.iter().map(|(bucket, it)| values![bucket.0, it.used, it.resets_at]))
            .push(") AS changed WHERE bucket = column1")
            .defer(self);
        let added = new.len() as i64;
        if added == 0 {
            return;
        }
        // Numbered in SQL, since a gap between statements would push rows out of the ring early.
        sql("INSERT INTO attempts (key, bucket, count, resets_at)
             SELECT (SELECT COALESCE(MAX(key), 0) FROM attempts) + ROW_NUMBER() OVER (), column1,
                column2, column3 FROM (")
        .rows(new.iter().map(|(bucket, it)| values![bucket.0, it.used, it.resets_at]))
        .push(") AS new")
        .defer(self);
        let oldest = sql("DELETE FROM attempts WHERE key <= (SELECT MAX(key) FROM attempts) - ?");
        oldest.bind(MAX_ROWS).defer(self);
        sql("DELETE FROM attempts WHERE key IN (SELECT key FROM attempts WHERE resets_at < ? LIMIT ?)")
            .bind_all(values![Timestamp::now(), PRUNED_FOR_EACH * added])
            .defer(self);
    }

    pub(crate) fn clear_attempts(&self, bucket: Bucket) {
        sql("DELETE FROM attempts WHERE bucket = ?").bind(bucket.0).defer(self);
    }
}
