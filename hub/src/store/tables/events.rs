//! The event log.

use std::ops::RangeInclusive;

use super::{
    forgotten::{AGENT_NAMES, join_agent},
    matching::{agent_in, name_in},
    periods::during,
};
use crate::{
    base::{Cursor, Error, Result, Timestamp},
    model::{EventFilter, EventKind, EventSearch, Key, Origin, Period, Project, Run},
    store::{
        Db, Tx,
        row::Row,
        sql::{Sql, sql},
        value::values,
    },
};

/// A bucket is 65,536 event numbers. Stored rows depend on this.
const BUCKET_BITS: u32 = 16;

/// What a row counts towards the size limit beside its items, its origin and its name, which an index
/// has too: its other columns and their indexes.
const ROW_BYTES: i64 = 128;

pub(crate) struct EventLog {
    /// The number of the newest event there ever was.
    pub(crate) last: i64,
    pub(crate) bytes: i64,
}

/// A row without its items.
pub(crate) struct RunSummary {
    pub(crate) last: i64,
    pub(crate) count: i64,
    pub(crate) received_at: Timestamp,
    pub(crate) bytes: i64,
}

const SUMMARIES: &str = "SELECT key, count, received_at,
    CAST(length(items) + COALESCE(name_bytes, 0) AS BIGINT) FROM events";

fn summary(row: &mut Row) -> Result<RunSummary> {
    let (last, count, received_at) = (row.take()?, row.take()?, row.take()?);
    Ok(RunSummary { last, count, received_at, bytes: row.take::<i64>()? + ROW_BYTES })
}

fn matching(search: &EventSearch, buckets: impl IntoIterator<Item = i64>) -> Sql {
    let EventSearch { filter, connection, period, reach, .. } = search;
    let query = sql(SUMMARIES).push("WHERE bucket").among(buckets);
    let query = match filter.agent {
        Some(agent) => query.push("AND agent = ?").bind(agent),
        None => query.push("AND project = ?").bind(filter.project),
    }
    .filter("AND name = ?", filter.whole_name())
    .filter("AND name >= ?", filter.start_of_name())
    .filter("AND name <= ?", filter.start_of_name().map(|start| format!("{start}{}", char::MAX)))
    .filter("AND connection = ?", *connection);
    agent_in(during(query, "received_at", *period), "events.agent", reach)
}

/// How many buckets one query looks in. A selector has every row read.
fn sweep(search: &EventSearch) -> i64 {
    if search.reach.selector.is_some() { 1 } else { 128 }
}

/// The column `key`, for a query over `span` event numbers. The `+ 0` keeps the planner on the index
/// of names: for a rare pattern it would otherwise read every row of the project.
fn key(filter: &EventFilter, span: i64) -> &'static str {
    let is_wide = filter.agent.is_none() && span >> BUCKET_BITS > 0;
    if is_wide && filter.start_of_name().is_some() { "key + 0" } else { "key" }
}

impl Db {
    pub(crate) async fn event_log(&self) -> Result<EventLog> {
        let read = |row: &mut Row| Ok(EventLog { last: row.take()?, bytes: row.take()? });
        let log = sql("SELECT last_event, bytes FROM event_log").optional(self, read).await?;
        log.ok_or_else(|| Error::unavailable("the event log's row is missing"))
    }

    /// The first matching rows with keys in `after + 1 ..= end`: all, or enough to hold `events`
    /// events after `after`.
    pub(crate) async fn next_events(
        &self,
        search: &EventSearch,
        after: i64,
        end: i64,
        events: i64,
    ) -> Result<Vec<RunSummary>> {
        let (after, end) = (after.max(search.keys.start() - 1), end.min(*search.keys.end()));
        let sweep = sweep(search);
        let (mut from, last) = ((after + 1) >> BUCKET_BITS, end >> BUCKET_BITS);
        if last - from > sweep {
            from = from.max(self.first_bucket().await?);
        }
        let mut rows = Vec::new();
        while after < end && from <= last && (rows.len() as i64) < events {
            let query = matching(search, from..=last.min(from + sweep - 1));
            let key = key(&search.filter, end - after);
            let query =
                query.push(&format!("AND {key} > ? AND {key} <= ? ORDER BY bucket, {key} LIMIT ?"));
            rows.extend(query.bind_all(values![after, end, events]).all(self, summary).await?);
            from += sweep;
        }
        rows.truncate(events as usize);
        Ok(rows)
    }

    /// As [`next_events`](Self::next_events), backwards from `end`.
    pub(crate) async fn latest_events(
        &self,
        search: &EventSearch,
        end: i64,
        events: i64,
    ) -> Result<Vec<RunSummary>> {
        let first = self.first_bucket().await?.max(search.keys.start() >> BUCKET_BITS);
        let (end, sweep) = (end.min(*search.keys.end()), sweep(search));
        let mut from = end >> BUCKET_BITS;
        let mut rows = Vec::new();
        while from >= first && (rows.len() as i64) < events {
            let query = matching(search, first.max(from - sweep + 1)..=from);
            let key = key(&search.filter, end);
            let query =
                query.push(&format!("AND {key} <= ? ORDER BY bucket DESC, {key} DESC LIMIT ?"));
            rows.extend(query.bind(end).bind(events).all(self, summary).await?);
            from -= sweep;
        }
        rows.truncate(events as usize);
        Ok(rows)
    }

    /// A project's first rows with keys in `after + 1 ..= end`, which spans at most two buckets,
    /// whose name matches one of `patterns`.
    pub(crate) async fn events_named(
        &self,
        project: Key<Project>,
        patterns: &[String],
        after: i64,
        end: i64,
        rows: i64,
    ) -> Result<Vec<RunSummary>> {
        let buckets = (after + 1) >> BUCKET_BITS..=end >> BUCKET_BITS;
        let query =
            name_in(matching(&EventSearch::all_of(project), buckets), "name", Some(patterns));
        let query = query.push("AND key > ? AND key <= ? ORDER BY bucket, key LIMIT ?");
        query.bind_all(values![after, end, rows]).all(self, summary).await
    }

    /// No row with a key outside these was received in `period`.
    pub(crate) async fn event_keys_during(&self, period: Period) -> Result<RangeInclusive<i64>> {
        self.keys_during(("events", "received_at"), period).await
    }

    /// Each agent and name that has rows after the event `after`, with the key of its last.
    pub(crate) async fn kinds_of_events(&self, after: i64) -> Result<Vec<(EventKind, i64)>> {
        sql("SELECT project, agent, name, MAX(key) FROM events WHERE key > ?
             GROUP BY agent, name, project")
        .bind(after)
        .all(self, |row| {
            let kind = EventKind { project: row.take()?, agent: row.take()?, name: row.take()? };
            Ok((kind, row.take()?))
        })
        .await
    }

    /// The first rows with keys above `after`.
    pub(crate) async fn oldest_events(&self, after: i64, rows: i64) -> Result<Vec<RunSummary>> {
        let query = sql(SUMMARIES).push("WHERE key > ? ORDER BY key LIMIT ?");
        query.bind_all(values![after, rows]).all(self, summary).await
    }

    /// The rows with these keys, in order, each with its agent's id and name.
    pub(crate) async fn event_runs(&self, keys: Vec<i64>) -> Result<Vec<(Run, String, String)>> {
        let query = sql(format!(
            "SELECT e.key, e.count, e.project, e.agent, e.connection, e.credential, e.address, e.name,
                e.received_at, e.items, {AGENT_NAMES} FROM events e {} WHERE e.key",
            join_agent("e.agent")
        ));
        let read = |row: &mut Row| {
            let run = Run {
                last: row.take()?,
                count: row.take()?,
                project: row.take()?,
                agent: row.take()?,
                origin: match (row.take()?, row.take()?, row.take()?) {
                    (Some(id), Some(credential), address) => {
                        Some(Origin { id: Cursor(id), credential, address })
                    }
                    _ => None,
                },
                name: row.take()?,
                received_at: row.take()?,
                items: row.take()?,
            };
            Ok((run, row.take()?, row.take()?))
        };
        query.among(keys).push("ORDER BY e.key").all(self, read).await
    }

    async fn first_bucket(&self) -> Result<i64> {
        let first: Option<i64> = sql("SELECT MIN(key) FROM events").scalar(self).await?;
        Ok(first.unwrap_or(i64::MAX) >> BUCKET_BITS)
    }
}

impl Tx {
    /// Numbers the runs' events, in order, and stores them.
    pub(crate) fn append_events(&self, runs: Vec<Run>) {
        if runs.is_empty() {
            return;
        }
        let (mut events, mut bytes) = (0, 0);
        let rows = runs.into_iter().map(|run| {
            let Run { count, project, agent, origin, name, received_at, items, .. } = run;
            let (id, credential, address) = origin
                .map_or_else(Default::default, |it| (Some(it.id), Some(it.credential), it.address));
            let texts = credential.iter().chain(&address).map(String::len);
            let name_bytes = (2 * name.len() + texts.sum::<usize>()) as i64;
            (events, bytes) = (events + count, bytes + items.len() as i64 + name_bytes + ROW_BYTES);
            values![
                events,
                count,
                project,
                agent,
                name,
                received_at,
                items,
                name_bytes,
                id,
                credential,
                address
            ]
        });
        self.enter_sequence();
        sql(format!(
            "INSERT INTO events (key, bucket, count, project, agent, name, received_at, items,
                name_bytes, connection, credential, address)
             SELECT last_event + column1, (last_event + column1) >> {BUCKET_BITS}, column2, column3,
                column4, column5, column6, column7, column8, column9, column10, column11 FROM ("
        ))
        .rows(rows)
        .push(") AS runs CROSS JOIN event_log WHERE event_log.key = 1")
        .defer(self);
        let grow = sql("UPDATE event_log SET last_event = last_event + ?, bytes = bytes + ?");
        grow.bind_all(values![events, bytes]).defer(self);
    }

    /// Deletes the rows up to the key `through`, which take `bytes` together.
    pub(crate) fn delete_events(&self, through: i64, bytes: i64) {
        sql("DELETE FROM events WHERE key <= ?").bind(through).defer(self);
        sql("UPDATE event_log SET bytes = bytes - ?").bind(bytes).defer(self);
    }
}
