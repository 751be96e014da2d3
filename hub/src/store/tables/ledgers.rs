//! Agents' high-water marks and usage. Event numbers and counts are unsigned, and are stored as
//! the signed numbers with the same bits.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use lanyard_protocol::StreamId;

use crate::{
    base::{Result, Timestamp},
    model::{Agent, Key, Ledger, Mark, Usage, Volume},
    store::{
        Db, Tx,
        row::Row,
        sql::sql,
        value::{Json, values},
    },
};

/// An agent's streams past either bound are forgotten. If such a stream still had an event that
/// was stored but never acknowledged, that event would be stored again.
const STREAMS_KEPT: i64 = 10_000;
const STREAMS_KEPT_FOR: Duration = Duration::from_secs(90 * 86_400);

/// Only this many of an agent's parked streams keep a long list of refusals.
const LONG_LISTS_KEPT: i64 = 16;
/// As the index `streams_with_many_refusals` has it.
const LONG_LIST: &str = "length(refusals) > 256";
/// A shorter list cannot be long.
const LONG_LIST_RUNS: usize = 3;

fn mark(row: &mut Row) -> Result<Mark> {
    let (stream, through, refusals) = (row.take()?, row.take::<i64>()? as u64, row.json()?);
    let mark = Mark { stream, through, check: None, refusals };
    let last_event = row.take::<Option<Vec<u8>>>()?.unwrap_or_default();
    let check = last_event.strip_prefix(&position(&mark)[..]).and_then(|it| it.try_into().ok());
    Ok(Mark { check: check.map(u32::from_be_bytes), ..mark })
}

fn position(mark: &Mark) -> Vec<u8> {
    [&mark.stream[..], &mark.through.to_be_bytes()].concat()
}

fn last_event(mark: &Mark) -> Option<Vec<u8>> {
    mark.check.map(|check| [&position(mark)[..], &check.to_be_bytes()].concat())
}

fn count(row: &mut Row) -> Result<Volume> {
    Ok(Volume { events: row.take::<i64>()? as u64, bytes: row.take::<i64>()? as u64 })
}

fn refusals(mark: &Mark) -> Option<Json<impl serde::Serialize>> {
    (!mark.refusals.is_empty()).then_some(Json(&mark.refusals))
}

impl Db {
    /// By the agent's key.
    pub(crate) async fn ledgers(
        &self,
        agents: Vec<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Ledger>> {
        let query = sql(
            "SELECT agent, stream, through, refusals, last_event, switches, counted_at,
            day_events, day_bytes, month_events, month_bytes, paced_until FROM ledgers WHERE agent",
        );
        let read = |row: &mut Row| {
            let (agent, mark, switches) = (row.take()?, mark(row)?, row.take()?);
            let usage = Usage { counted_at: row.take()?, day: count(row)?, month: count(row)? };
            Ok((agent, Ledger { mark, switches, usage, paced_until: row.take()? }))
        };
        Ok(query.among(agents).all(self, read).await?.into_iter().collect())
    }
}

impl Tx {
    pub(crate) fn put_ledgers(&self, ledgers: HashMap<Key<Agent>, Ledger>) {
        let rows = ledgers.iter().map(|(agent, Ledger { mark, switches, usage, paced_until })| {
            values![
                *agent,
                mark.stream,
                mark.through as i64,
                refusals(mark),
                *switches,
                usage.counted_at,
                usage.day.events as i64,
                usage.day.bytes as i64,
                usage.month.events as i64,
                usage.month.bytes as i64,
                *paced_until,
                last_event(mark),
            ]
        });
        sql("INSERT INTO ledgers (agent, stream, through, refusals, switches, counted_at, day_events,
                day_bytes, month_events, month_bytes, paced_until, last_event)")
        .rows(rows)
        .push(
            "ON CONFLICT (agent) DO UPDATE SET stream = excluded.stream, through = excluded.through,
                refusals = excluded.refusals, switches = excluded.switches,
                counted_at = excluded.counted_at, day_events = excluded.day_events,
                day_bytes = excluded.day_bytes, month_events = excluded.month_events,
                month_bytes = excluded.month_bytes, paced_until = excluded.paced_until,
                last_event = excluded.last_event",
        )
        .defer(self);
    }

    /// The marks that are parked for these agents' streams.
    pub(crate) async fn parked_marks(
        &self,
        streams: BTreeSet<(Key<Agent>, StreamId)>,
    ) -> Result<Vec<(Key<Agent>, Mark)>> {
        sql("SELECT agent, stream, through, refusals, last_event FROM (")
            .rows(streams.into_iter().map(|(agent, stream)| values![agent, stream]))
            .push(") AS wanted CROSS JOIN streams WHERE agent = column1 AND stream = column2")
            .all(self, |row| Ok((row.take()?, mark(row)?)))
            .await
    }

    /// Each mark comes with its agent, and with its ledger's `switches` when it was left.
    pub(crate) fn park_marks(&self, marks: Vec<(Key<Agent>, Mark, i64)>) {
        let now = Timestamp::now();
        let rows = marks.iter().map(|(agent, mark, switch)| {
            values![
                *agent,
                mark.stream,
                mark.through as i64,
                refusals(mark),
                *switch,
                now,
                last_event(mark)
            ]
        });
        sql("INSERT INTO streams (agent, stream, through, refusals, switch, left_at, last_event)")
            .rows(rows)
            .defer(self);
        let long = marks.iter().filter(|(_, mark, _)| mark.refusals.len() >= LONG_LIST_RUNS);
        BTreeSet::from_iter(long.map(|it| it.0)).into_iter().for_each(|it| self.shorten_lists(it));
        // This passes over all of the agent's streams, so only some switches pay for it.
        for (agent, ..) in marks.into_iter().filter(|_| fastrand::u8(..64) == 0) {
            sql("DELETE FROM streams WHERE agent = ? AND (left_at < ? OR switch <=
                    (SELECT switch FROM streams WHERE agent = ? ORDER BY switch DESC LIMIT 1 OFFSET ?))")
            .bind_all(values![agent, Timestamp::proven() - STREAMS_KEPT_FOR, agent, STREAMS_KEPT])
            .defer(self);
        }
    }

    /// Turns each of the agent's older long lists of refusals into one run of unknown outcome.
    fn shorten_lists(&self, agent: Key<Agent>) {
        sql(format!(
            r#"UPDATE streams
               SET refusals = '[{{"first":1,"why":"outcome_unknown","last":' || {LAST} || '}}]'
               WHERE agent = ? AND {LONG_LIST} AND switch <= (SELECT switch FROM streams
                  WHERE agent = ? AND {LONG_LIST} ORDER BY switch DESC LIMIT 1 OFFSET ?)"#,
            // `through` is stored with a sign.
            LAST = "CASE WHEN through < 0 THEN 9223372036854775807 ELSE through END",
        ))
        .bind_all(values![agent, agent, LONG_LISTS_KEPT])
        .defer(self);
    }

    /// For a stream whose mark is in its agent's ledger again.
    pub(crate) fn unpark_mark(&self, agent: Key<Agent>, stream: StreamId) {
        let parked = sql("DELETE FROM streams WHERE agent = ? AND stream = ?");
        parked.bind_all(values![agent, stream]).defer(self);
    }
}
