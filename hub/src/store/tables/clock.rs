//! The last time at which a hub was running and trusted its clock.

use crate::{
    base::{Result, Timestamp},
    store::{Db, Tx, row::Row, sql::sql},
};

impl Db {
    pub(crate) async fn last_seen_time(&self) -> Result<Option<Timestamp>> {
        sql("SELECT seen_at FROM clock").optional(self, Row::take).await
    }
}

impl Tx {
    pub(crate) fn note_time(&self) {
        sql("INSERT INTO clock (key, seen_at) VALUES (1, ?)
             ON CONFLICT (key) DO UPDATE SET seen_at = excluded.seen_at")
        .bind(Timestamp::now())
        .defer(self);
    }
}
