//! The webhooks' queues and their history.

use std::collections::BTreeMap;

use crate::{
    base::{Error, Result, Timestamp, Window},
    model::{Delivery, DeliveryState, Key, Webhook},
    store::{Db, Tx, row::Row, sql::sql, value::values},
};

const SELECT: &str = "SELECT key, id, type, state, attempts, created_at, due_at, give_up_at,
    last_attempt_at, last_status, last_error, bytes FROM deliveries WHERE webhook = ?";

fn delivery(row: &mut Row) -> Result<Delivery> {
    Ok(Delivery {
        key: row.take()?,
        id: row.take()?,
        r#type: row.take()?,
        state: DeliveryState::parse(&row.take::<String>()?)
            .ok_or_else(|| Error::unavailable("unknown delivery state"))?,
        attempts: row.take()?,
        created_at: row.take()?,
        next_attempt_at: row.take()?,
        give_up_at: row.take()?,
        last_attempt_at: row.take()?,
        last_status: row.take()?,
        last_error: row.take()?,
        bytes: row.take()?,
    })
}

impl Db {
    pub(crate) async fn delivery(
        &self,
        webhook: Key<Webhook>,
        id: &str,
    ) -> Result<Option<Delivery>> {
        sql(SELECT).push("AND id = ?").bind_all(values![webhook, id]).optional(self, delivery).await
    }

    /// Newest first.
    pub(crate) async fn deliveries(
        &self,
        webhook: Key<Webhook>,
        state: Option<DeliveryState>,
        window: Window,
    ) -> Result<Vec<Delivery>> {
        sql(SELECT)
            .bind(webhook)
            .filter("AND state = ?", state.map(DeliveryState::as_str))
            .push("AND key < ? ORDER BY key DESC LIMIT ?")
            .bind_all(values![window.below(), window.fetch()])
            .all(self, delivery)
            .await
    }

    pub(crate) async fn due_deliveries(
        &self,
        webhook: Key<Webhook>,
        limit: i64,
    ) -> Result<Vec<Delivery>> {
        sql(SELECT)
            .push("AND due_at <= ? ORDER BY due_at, key LIMIT ?")
            .bind_all(values![webhook, Timestamp::now(), limit])
            .all(self, delivery)
            .await
    }

    /// By key. Those that have been delivered have none.
    pub(crate) async fn delivery_bodies(
        &self,
        keys: Vec<Key<Delivery>>,
    ) -> Result<BTreeMap<Key<Delivery>, Vec<u8>>> {
        let query =
            sql("SELECT key, body FROM deliveries WHERE body IS NOT NULL AND key").among(keys);
        Ok(query.all(self, |row| Ok((row.take()?, row.take()?))).await?.into_iter().collect())
    }

    /// Those of `types` of which the webhook has a pending or failed delivery.
    pub(crate) async fn undelivered_types(
        &self,
        webhook: Key<Webhook>,
        types: impl Iterator<Item = &str>,
    ) -> Result<Vec<String>> {
        sql("SELECT column1 FROM (")
            .rows(types.map(|kind| values![kind]))
            .push(
                ") AS v WHERE (SELECT 1 FROM deliveries WHERE webhook = ? AND type = v.column1
                    AND state <> 'delivered' LIMIT 1) IS NOT NULL",
            )
            .bind(webhook)
            .all(self, Row::take)
            .await
    }

    /// Pending ones whose time is over, each with its webhook's key.
    pub(crate) async fn overdue_deliveries(
        &self,
        limit: i64,
    ) -> Result<Vec<(Key<Webhook>, String)>> {
        sql("SELECT webhook, id FROM deliveries WHERE due_at IS NOT NULL AND give_up_at <= ? LIMIT ?")
            .bind_all(values![Timestamp::proven(), limit])
            .all(self, |row| Ok((row.take()?, row.take()?)))
            .await
    }

    /// The ids of some in `state` that are not among the newest `keep`, or are from before `old`.
    pub(crate) async fn surplus_deliveries(
        &self,
        webhook: Key<Webhook>,
        state: DeliveryState,
        keep: i64,
        old: Timestamp,
        limit: i64,
    ) -> Result<Vec<String>> {
        let some = || {
            sql("SELECT id FROM deliveries WHERE webhook = ? AND state = ?")
                .bind_all(values![webhook, state.as_str()])
        };
        let past = some().push("ORDER BY key DESC LIMIT ? OFFSET ?").bind_all(values![limit, keep]);
        match past.all(self, Row::take).await? {
            ids if ids.is_empty() => {
                some()
                    .push("AND created_at < ? LIMIT ?")
                    .bind_all(values![old, limit])
                    .all(self, Row::take)
                    .await
            }
            ids => Ok(ids),
        }
    }
}

impl Tx {
    /// Adds pending deliveries with their bodies, and counts `dropped` more that found no room.
    pub(crate) fn add_deliveries(
        &self,
        webhook: Key<Webhook>,
        new: Vec<(Delivery, &[u8])>,
        dropped: i64,
    ) {
        self.enter_sequence();
        let bytes = new.iter().map(|(delivery, _)| delivery.bytes).sum();
        self.count_deliveries(webhook, new.len() as i64, bytes, dropped);
        let rows = (1_i64..).zip(new).map(|(number, (new, body))| {
            values![number, new.id, new.r#type, new.created_at, new.give_up_at, new.bytes, body]
        });
        sql("INSERT INTO deliveries (key, id, webhook, type, state, attempts, created_at, due_at,
                give_up_at, bytes, body)
             SELECT (SELECT COALESCE(MAX(key), 0) FROM deliveries) + column1, column2, ?, column3, ?,
                0, column4, column4, column5, column6, column7 FROM (")
        .bind_all(values![webhook, DeliveryState::Pending.as_str()])
        .rows(rows)
        .push(") AS new")
        .defer(self);
    }

    /// Saves those that are still in the state `from`, and keeps the webhook's counts true.
    pub(crate) async fn update_deliveries(
        &self,
        webhook: Key<Webhook>,
        from: DeliveryState,
        changed: Vec<Delivery>,
    ) -> Result<()> {
        let rows = changed.into_iter().map(|d| {
            values![
                d.id,
                d.state.as_str(),
                d.attempts,
                d.next_attempt_at,
                d.give_up_at,
                d.last_attempt_at,
                d.last_status,
                d.last_error
            ]
        });
        let saved: Vec<(String, i64)> = sql(
            "UPDATE deliveries SET state = v.column2, attempts = v.column3, due_at = v.column4,
                give_up_at = v.column5, last_attempt_at = v.column6, last_status = v.column7,
                last_error = v.column8, body = CASE WHEN v.column2 <> 'delivered' THEN body END
             FROM (",
        )
        .rows(rows)
        .push(") AS v WHERE deliveries.id = v.column1 AND state = ? RETURNING state, bytes")
        .bind(from.as_str())
        .all(self, |row| Ok((row.take()?, row.take()?)))
        .await?;
        let (mut count, mut bytes) = (0, 0);
        for (state, size) in saved {
            let step = i64::from(state == DeliveryState::Pending.as_str())
                - i64::from(from == DeliveryState::Pending);
            (count, bytes) = (count + step, bytes + step * size);
        }
        self.count_deliveries(webhook, count, bytes, 0);
        Ok(())
    }

    /// Those that have ended, or whose webhook is deleted.
    pub(crate) fn remove_deliveries(&self, ids: Vec<String>) {
        sql("DELETE FROM deliveries WHERE (due_at IS NULL
                OR webhook IN (SELECT key FROM webhooks WHERE deleted_at IS NOT NULL)) AND id")
        .among(ids)
        .defer(self);
    }

    fn count_deliveries(&self, webhook: Key<Webhook>, pending: i64, bytes: i64, dropped: i64) {
        sql("UPDATE webhooks SET pending = pending + ?, pending_bytes = pending_bytes + ?,
                dropped = dropped + ? WHERE key = ?")
        .bind_all(values![pending, bytes, dropped, webhook])
        .defer(self);
    }
}
