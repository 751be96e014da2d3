//! Agents' high-water marks and usage. Event numbers and counts are unsigned, and are stored as
//! the signed numbers with the same bits.

use std::{collections::HashMap, time::Duration};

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

fn mark(row: &mut Row) -> Result<Mark> {
    Ok(Mark { stream: row.take()?, through: row.take::<i64>()? as u64, refusals: row.json()? })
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
        &mut self,
        mut agents: Vec<Key<Agent>>,
    ) -> Result<HashMap<Key<Agent>, Ledger>> {
        agents.sort_unstable();
        agents.dedup();
        let query =
            sql("SELECT agent, stream, through, refusals, switches, counted_at, day_events,
            day_bytes, month_events, month_bytes, paced_until FROM ledgers WHERE agent");
        let read = |row: &mut Row| {
            let (agent, mark, switches) = (row.take()?, mark(row)?, row.take()?);
            let usage = Usage { counted_at: row.take()?, day: count(row)?, month: count(row)? };
            Ok((agent, Ledger { mark, switches, usage, paced_until: row.take()? }))
        };
        Ok(query.among(agents).all(self, read).await?.into_iter().collect())
    }
}

impl Tx {
    pub(crate) async fn put_ledgers(&mut self, ledgers: HashMap<Key<Agent>, Ledger>) -> Result<()> {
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
            ]
        });
        sql("INSERT INTO ledgers (agent, stream, through, refusals, switches, counted_at, day_events,
                day_bytes, month_events, month_bytes, paced_until) VALUES")
        .list(rows)
        .push(
            "ON CONFLICT (agent) DO UPDATE SET stream = excluded.stream, through = excluded.through,
                refusals = excluded.refusals, switches = excluded.switches,
                counted_at = excluded.counted_at, day_events = excluded.day_events,
                day_bytes = excluded.day_bytes, month_events = excluded.month_events,
                month_bytes = excluded.month_bytes, paced_until = excluded.paced_until",
        )
        .run(self)
        .await
        .map(drop)
    }

    /// Parks the ledger's mark, and puts that of `stream` in its place.
    pub(crate) async fn switch_stream(
        &mut self,
        agent: Key<Agent>,
        ledger: &mut Ledger,
        stream: StreamId,
    ) -> Result<()> {
        let (old, now) = (&ledger.mark, Timestamp::now());
        let parked = sql("DELETE FROM streams WHERE agent = ? AND stream = ?
                          RETURNING stream, through, refusals");
        let parked = parked.bind(agent).bind(stream).optional(self, mark).await?;
        sql("INSERT INTO streams (agent, stream, through, refusals, switch, left_at) VALUES")
            .list([values![
                agent,
                old.stream,
                old.through as i64,
                refusals(old),
                ledger.switches,
                now
            ]])
            .run(self)
            .await?;
        // This passes over all of the agent's streams, so only some of the new ones pay for it.
        if parked.is_none() && fastrand::u8(..64) == 0 {
            sql("DELETE FROM streams WHERE agent = ? AND (left_at < ? OR switch <=
                    (SELECT switch FROM streams WHERE agent = ? ORDER BY switch DESC LIMIT 1 OFFSET ?))")
            .bind_all(values![agent, now - STREAMS_KEPT_FOR, agent, STREAMS_KEPT])
            .run(self)
            .await?;
        }
        ledger.mark = parked.unwrap_or(Mark { stream, ..Mark::default() });
        Ok(())
    }
}
